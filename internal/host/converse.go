package host

import (
	"context"
	"io"
	"time"

	"github.com/iris-teams/iris/internal/host/script"
)

// Converse runs a script on a team's host for as long as use takes, which may be long.
// The script is written once the account is known, and starts with the account's own
// variables, as a launch does. When use returns, or ctx ends, its input ends.
func (h *Hosts) Converse(ctx context.Context, name string, write func(script.Account) string, use func(stdin io.Writer, stdout io.Reader) error) error {
	cfg := h.Config()
	t := cfg.Teams[name]
	connecting, cancel := context.WithTimeout(ctx, cfg.Settings.SpawnTimeout.D())
	defer cancel()
	l, err := h.connect(connecting, name, t)
	if err != nil {
		return err
	}
	defer h.disconnectOrKeep(l) // a wake often follows
	account := h.loginEnv(connecting, l, t).Account
	if err := l.jobScripts.take(ctx); err != nil {
		return err
	}
	defer l.jobScripts.giveBack()
	c, err := l.prepare().start(ctx, lasting, script.Functions("prelude")+write(account))
	if err != nil {
		return err
	}
	l.prepareSpare()
	defer func() { _ = c.Close() }()
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	return l.whyFailed(ctx, use(c.stdin, io.MultiReader(c.stdout, endOf{c})))
}

// spareFor is how long a shell that nobody has asked for waits on its host.
const spareFor = 5 * time.Second

// prepareSpare starts a shell for the next script, which saves that one two round trips.
func (l *link) prepareSpare() {
	spare := new(l.shell.prepare())
	if !l.spare.CompareAndSwap(nil, spare) {
		spare.close()
		return
	}
	time.AfterFunc(spareFor, func() {
		l.spare.CompareAndSwap(spare, nil)
		spare.close() // which does nothing if it has been used
	})
}

// endOf is an empty reader that waits for a command to end. When a link is lost, the
// output ends a moment before that is known.
type endOf struct{ *command }

func (e endOf) Read([]byte) (int, error) {
	_ = e.Wait() // the script says itself whether it has finished
	return 0, io.EOF
}
