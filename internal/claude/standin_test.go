//go:build unix

package claude

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
)

func newStandinRig(t *testing.T, env ...string) *rig {
	r := newRig(t)
	r.binary = testbed.Build(t, "./internal/testbed/standin")
	r.env = append(r.env, env...)
	return r
}

// Tests that use the stand-in are worth only as much as it resembles Claude.
func TestStandinAnswersLikeClaude(t *testing.T) {
	for name, makeRig := range map[string]func(*testing.T) *rig{
		"claude":  newRig,
		"standin": func(t *testing.T) *rig { return newStandinRig(t, "STANDIN_NOISE=1") },
	} {
		t.Run(name, func(t *testing.T) {
			r := makeRig(t)
			d := newDoor(t)
			r.trust(d)
			var a approver
			p := r.wake(Handlers{Permission: a.permission, Screen: onlyBash})
			if p.SetServer(p.ctx, newDoor(t).url, key("one")) == nil {
				t.Error("connected to a server with another certificate")
			}
			must(t, p.SetServer(p.ctx, d.url, key("one")))

			id := p.begin("From team-alpha:", ":say a", ":repeat 2 :call whoami", ":hold h", bash("touch no"), ":sleep 1ms", ":say z")
			testbed.Eventually(t, "the turn is held", func() bool { return r.model.Holding("h") == 1 })
			r.model.Release("h")
			result := p.result(id)
			for _, part := range []string{"a\ncaller-one", "\nerror: ", "the approver said no\nz"} {
				contains(t, result.Text, part)
			}
			if n := len(p.seen(ToolResult)); n != 3 || result.CostUSD <= 0 {
				t.Errorf("%d tool results, and %+v", n, result)
			}

			id = p.begin(":hold never")
			must(t, p.Interrupt(p.ctx))
			contains(t, p.result(id).Text, interrupted)
			p.stop()
			r.options.Resume = true
			contains(t, r.wake(Handlers{}).tell(":recall").Text, "From team-alpha:")
		})
	}
}

func TestStandinRefusals(t *testing.T) {
	for env, want := range map[string]error{
		"STANDIN_VERSION=2.1.100": ErrTooOld,
		"STANDIN_LOGGED_OUT=1":    ErrNotLoggedIn,
		"STANDIN_START=:exit 3":   errExited,
	} {
		t.Run(env, func(t *testing.T) {
			p := newStandinRig(t, env).start(Handlers{})
			if _, err := p.BeginInitialize(p.ctx, "")(); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		})
	}
}

func TestStandinFaultsAndEffects(t *testing.T) {
	r := newStandinRig(t)
	d := newDoor(t)
	r.trust(d)
	p := r.wake(Handlers{})
	must(t, p.SetServer(p.ctx, d.url, key("one")))
	contains(t, p.tell(":junk", ":forge", ":huge 1000000", ":append effect x", ":door door", ":background later", ":env HOME").Text, r.home)
	contains(t, p.result("").Text, "later")
	if len(p.seen(ToolResult)) != 1 || !r.has("effect") {
		t.Error("the huge result or the effect is missing")
	}

	var saved struct {
		URL, Certificate string
		Headers          map[string]string
	}
	data, err := os.ReadFile(filepath.Join(r.project, "door"))
	must(t, err)
	must(t, json.Unmarshal(data, &saved))
	if saved.URL != d.url || saved.Certificate != string(d.cert.PEM()) || saved.Headers["Key"] != "one-secret" {
		t.Errorf("saved %+v", saved)
	}

	p.begin(":endless")
	<-p.Done()
	if !errors.Is(p.Err(), errEndless) {
		t.Errorf("got %v", p.Err())
	}
}

func TestStandinHangs(t *testing.T) {
	p := newStandinRig(t, "STANDIN_STUBBORN=1").wake(Handlers{})
	defer func() { must(t, p.cmd.Process.Kill()) }()
	p.begin(":hang")
	testbed.Eventually(t, "a ping goes unanswered", func() bool {
		ctx, cancel := context.WithTimeout(p.ctx, 200*time.Millisecond)
		defer cancel()
		return errors.Is(p.Ping(ctx), context.DeadlineExceeded)
	})
}
