package team_test

import (
	"context"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/jmoiron/sqlx"
	"go.uber.org/goleak"

	"github.com/iris-teams/iris/pkg/team"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// world is a Manager on a fake clock.
type world struct {
	*team.Manager
	t      *testing.T
	db     *sqlx.DB
	host   *host
	policy *policy

	mu      sync.Mutex
	endings map[string][]team.Status // by message
}

func simulate(t *testing.T, test func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, host: newHost(), policy: newPolicy(), endings: map[string][]team.Status{}}
		var err error
		w.db, err = memoryDB()
		w.must(err)
		w.host.ask = w.relay(team.Draft{})
		w.open()
		defer func() {
			w.Close()
			w.must(w.db.Close())
			if len(w.host.live) > 0 || w.host.doubled {
				t.Errorf("%d processes are left; a conversation had two at once: %v", len(w.host.live), w.host.doubled)
			}
		}()
		test(w)
	})
}

func (w *world) open() {
	w.load(w.host)
	w.Resume()
}

// load opens a Manager on the world's database, as a daemon does when it starts.
func (w *world) load(h team.Host) {
	notify := func(e team.Event) {
		if e.Status != "" && e.Status.Ended() {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.endings[e.MessageID] = append(w.endings[e.MessageID], e.Status)
		}
	}
	w.Manager = new(team.Manager)
	err := w.Open(w.t.Context(), team.Options{DB: w.db, Host: h, Policy: w.policy, Notify: notify, Writing: func(team.Piece) {}})
	w.must(err)
}

// relay sends a message for a Claude, and returns the reply or the error.
func (w *world) relay(d team.Draft) func(context.Context, *echo, team.ID, string) string {
	return func(ctx context.Context, sender *echo, id team.ID, text string) string {
		draft := d
		draft.Text, draft.Sender = text, sender.binding
		messageID, err := w.Send(ctx, id, draft)
		if err != nil {
			return err.Error()
		}
		msg, _ := w.Await(ctx, messageID, sender.id, everyone)
		if msg.Err != nil {
			return msg.Err.Error()
		}
		return msg.Reply
	}
}

func everyone(team.ID) bool { return true }

func only(id team.ID) func(team.ID) bool { return func(other team.ID) bool { return other == id } }

func to(name string) team.ID { return team.ID{Caller: "operator", Team: name} }

// nobody is the waiter of a call that no Claude makes.
var nobody team.ID

var alpha, beta, gamma = to("alpha"), to("beta"), to("gamma")

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) refused(err error, words string) {
	w.t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		w.t.Fatalf("want an error with %q, got %v", words, err)
	}
}

// pass lets time go by, and everything come to rest.
func (w *world) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (w *world) post(id team.ID, d team.Draft) string {
	w.t.Helper()
	messageID, err := w.Send(w.t.Context(), id, d)
	w.must(err)
	synctest.Wait()
	return messageID
}

func (w *world) send(id team.ID, text string) string {
	w.t.Helper()
	return w.post(id, team.Draft{Text: text, Tool: "send_message"})
}

func (w *world) wake(id team.ID) {
	w.t.Helper()
	_, _, err := w.Wake(w.t.Context(), id, nobody)
	w.must(err)
	synctest.Wait()
}

// ends waits for a message, whose reply or error must hold the words.
func (w *world) ends(messageID string, status team.Status, words string) team.Message {
	w.t.Helper()
	return w.within(24*time.Hour, messageID, status, words)
}

func (w *world) is(messageID string, status team.Status) {
	w.t.Helper()
	w.within(0, messageID, status, "")
}

func (w *world) within(d time.Duration, messageID string, status team.Status, words string) team.Message {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), d)
	defer cancel()
	msg, err := w.Await(ctx, messageID, nobody, everyone)
	w.must(err)
	text := msg.Reply
	if msg.Err != nil {
		text = msg.Err.Error()
	}
	if msg.Status != status || !strings.Contains(text, words) {
		w.t.Fatalf("%q is %s with %q, want %s with %q", msg.Text, msg.Status, text, status, words)
	}
	synctest.Wait()
	return msg
}

func (w *world) state(id team.ID, want team.State) team.Conversation {
	w.t.Helper()
	synctest.Wait()
	list := w.Conversations(only(id))
	if len(list) != 1 || list[0].State != want {
		w.t.Fatalf("want %v to be %s, got %+v", id, want, list)
	}
	return list[0]
}

func (w *world) heard(id team.ID, want string) {
	w.t.Helper()
	var got string
	if w.host.with(func() { got = strings.Join(w.host.heard[id], ", ") }); got != want {
		w.t.Fatalf("%v heard %q, want %q", id, got, want)
	}
}

func (w *world) starts(want int) {
	w.t.Helper()
	if got := w.host.started(); got != want {
		w.t.Fatalf("%d processes were started, want %d", got, want)
	}
}

func (w *world) poolOf(n int) { w.policy.change(func(p *policy) { p.limits.MaxProcesses = n }) }

func (w *world) hostDown(err error) { w.host.with(func() { w.host.down = err }) }
