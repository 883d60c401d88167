package team_test

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

// puppetHost is a Host with spools, whose Claudes answer control requests, and
// otherwise write only what a test tells them to.
type puppetHost struct {
	t           *testing.T
	mu          sync.Mutex // guards the puppets too
	changed     *sync.Cond
	down        error
	running     []*puppet
	started     int
	sweeps      int
	slowUsage   bool // get_usage is left for the test to answer
	blips       int  // so many starts lose their link
	deaf        bool // every Claude's input is lost
	launches    []team.Launch
	attachments []team.Attachment
	wants       func(handle string) team.Want
	swallows    bool // a Claude that gets a message is said to have been left alone
}

// puppets is simulate with a puppetHost.
func puppets(t *testing.T, test func(*world, *puppetHost)) {
	t.Helper()
	simulate(t, func(w *world) {
		h := &puppetHost{t: w.t}
		h.changed = sync.NewCond(&h.mu)
		w.Close()
		h.reopen(w)
		test(w, h)
	})
}

func (h *puppetHost) reopen(w *world) {
	w.load(h)
	h.change(func() { h.wants = w.Wants })
	w.Resume()
	synctest.Wait()
}

// change wakes whoever is reading.
func (h *puppetHost) change(f func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	f()
	h.changed.Broadcast()
}

func (h *puppetHost) setDown(err error) { h.change(func() { h.down = err }) }

func (h *puppetHost) only() *puppet { return h.of(alpha) }

func (h *puppetHost) of(id team.ID) (found *puppet) {
	synctest.Wait()
	h.change(func() {
		for _, p := range h.running {
			if p.id == id {
				found = p
			}
		}
	})
	return found
}

func (h *puppetHost) Start(_ context.Context, l team.Launch) (team.Process, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.down != nil {
		return nil, h.down
	}
	if h.blips > 0 {
		h.blips--
		return nil, unreachable{}
	}
	h.started++
	h.launches = append(h.launches, l)
	p := &puppet{host: h, id: l.Binding.Conversation, binding: l.Binding.ID, handle: fmt.Sprint(h.started)}
	h.running = append(h.running, p)
	return p.attach(0), nil
}

func (h *puppetHost) Attach(_ context.Context, a team.Attachment) (team.Process, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	i := slices.IndexFunc(h.running, func(p *puppet) bool { return p.handle == a.Handle })
	if h.down != nil || i < 0 {
		return nil, cmp.Or(h.down, team.ErrGone)
	}
	h.attachments = append(h.attachments, a)
	return h.running[i].attach(int(a.Offset)), nil
}

func (h *puppetHost) Sweep(string) { h.change(func() { h.sweeps++ }) }

type puppet struct {
	host            *puppetHost
	id              team.ID
	binding, handle string

	spool        []byte
	input        []string
	results      int
	usageRequest string
	ended        error
	current      *attachment
}

func (p *puppet) attach(offset int) *attachment {
	p.current = &attachment{puppet: p, offset: offset, breakAt: -1}
	return p.current
}

func (p *puppet) say(format string, args ...any) {
	p.host.change(func() { p.spool = fmt.Appendf(p.spool, format+"\n", args...) })
	synctest.Wait()
}

func (p *puppet) result(fields string) {
	p.results++
	p.say(`{"type":"result","subtype":"success","total_cost_usd":%g,%s}`, float64(p.results)/4, fields)
}

func (p *puppet) reply(id, text string) {
	p.say(`{"type":"system","subtype":"session_state_changed","state":"running"}`)
	p.result(fmt.Sprintf(`"user_message_uuid":%q,"result":%q`, id, text))
}

// unasked is the turn that a task sets off.
func (p *puppet) unasked(task, text string) {
	p.say(`{"type":"system","subtype":"init"}`)
	p.result(fmt.Sprintf(`"origin":{"runId":%q},"result":%q`, task, text))
}

func (p *puppet) rest() { p.say(`{"type":"system","subtype":"session_state_changed","state":"idle"}`) }

// tasks lists those that are live. Each name starts with its type.
func (p *puppet) tasks(names ...string) {
	var list []string
	for _, name := range names {
		list = append(list, fmt.Sprintf(`{"task_id":%q,"run_id":%[1]q,"task_type":"local_%s"}`, name, strings.Split(name, "-")[0]))
	}
	p.say(`{"type":"system","subtype":"background_tasks_changed","tasks":[%s]}`, strings.Join(list, ","))
}

// breakAfter takes the host down, and cuts the link once that many more bytes have crossed it.
func (p *puppet) breakAfter(n int) {
	p.host.change(func() { p.host.down, p.current.breakAt = unreachable{}, len(p.spool)+n })
	synctest.Wait()
}

// goDeaf loses what is written over the present link.
func (p *puppet) goDeaf() { p.host.change(func() { p.current.deaf = true }) }

// stall holds back Claude's output for that long, as a link does that has gone silent.
// Claude says meanwhile what during has it say.
func (p *puppet) stall(d time.Duration, during func()) {
	p.host.change(func() { p.current.stalled = true })
	time.Sleep(d)
	during()
	p.host.change(func() { p.current.stalled = false })
	synctest.Wait()
}

func (p *puppet) exit(why error) { p.host.change(func() { p.ended = why }) }

func (p *puppet) wasSent(words string, want int) {
	p.host.t.Helper()
	synctest.Wait()
	p.host.change(func() {
		if got := strings.Count(strings.Join(p.input, ""), words); got != want {
			p.host.t.Errorf("Claude was sent %s %d times, want %d", words, got, want)
		}
	})
}

// attachment implements team.Process.
type attachment struct {
	*puppet
	doorless
	offset, breakAt int
	deaf, closed    bool
	stalled         bool
}

func (a *attachment) Read(buf []byte) (int, error) {
	a.host.mu.Lock()
	defer a.host.mu.Unlock()
	for ; ; a.host.changed.Wait() {
		unread := a.spool[a.offset:]
		if a.stalled {
			unread = nil
		}
		if a.breakAt >= 0 {
			unread = unread[:min(len(unread), a.breakAt-a.offset)]
		}
		switch n := copy(buf, unread); {
		case a.closed || a.offset == a.breakAt:
			return 0, unreachable{}
		case n > 0:
			a.offset += n
			return n, nil
		case a.ended != nil:
			return 0, io.EOF
		}
	}
}

func (a *attachment) Write(line []byte) (int, error) {
	var in struct {
		UUID      string
		RequestID string `json:"request_id"`
		Request   struct{ Subtype string }
	}
	err := json.NewDecoder(bytes.NewReader(line)).Decode(&in)
	a.host.change(func() {
		if a.host.swallows && in.UUID != "" {
			a.ended = team.ErrLeftAlone
		}
		if a.deaf || a.host.deaf || a.ended != nil {
			return
		}
		if a.input = append(a.input, string(line)); in.UUID != "" {
			a.spool = fmt.Appendf(a.spool, `{"type":"command_lifecycle","command_uuid":%q}`+"\n", in.UUID)
		} else if in.Request.Subtype == "get_usage" && a.host.slowUsage {
			a.usageRequest = in.RequestID
		} else if in.RequestID != "" {
			a.spool = fmt.Appendf(a.spool, `{"type":"control_response","response":{"subtype":"success","request_id":%q,`+
				`"response":{"pid":4242,"claude_code_version":"2.1.328","session":{}}}}`+"\n", in.RequestID)
		}
	})
	return len(line), err
}

func (a *attachment) Close() error          { return nil }
func (a *attachment) Stdin() io.WriteCloser { return a }
func (a *attachment) Stdout() io.Reader     { return a }
func (a *attachment) Handle() string        { return a.handle }
func (a *attachment) Detach()               { a.host.change(func() { a.closed = true }) }

func (a *attachment) Explain(_ context.Context, seen error) error {
	a.host.mu.Lock()
	defer a.host.mu.Unlock()
	if a.breakAt >= 0 {
		return unreachable{}
	}
	return cmp.Or(a.ended, seen)
}

func (a *attachment) Stop(context.Context) bool {
	var wants func(string) team.Want
	a.host.change(func() { wants = a.host.wants })
	keepSpool := wants(a.handle) == team.WantsSpool
	a.host.change(func() {
		a.closed = true
		if keepSpool {
			a.ended = cmp.Or(a.ended, errors.New("claude was ended"))
		} else {
			a.host.running = slices.DeleteFunc(a.host.running, func(p *puppet) bool { return p == a.puppet })
		}
	})
	return true
}
