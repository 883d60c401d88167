package files

import (
	"testing"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

func TestAHostThatWasLeftStaysOnRecordUntilAPersonIsTold(t *testing.T) {
	ctx, s := t.Context(), newStore(t)
	cfg := &config.Config{Teams: map[string]config.Team{"web": {Path: "/web"}}}
	p, err := NewMover(ctx, s, Options{Config: func() *config.Config { return cfg }}) // with no Hosts, since none may be contacted
	testbed.Must(t, err)
	// The team moved under a release that noted neither that nor where the inbox is.
	s.db.MustExec(`INSERT INTO messages (id, caller, team, tool, text, status, created_at, expires_at) VALUES ('m', 'operator@2026', 'web', '', '', 'done', 1, 1);
		INSERT INTO inbox_folders (message_id, team, inbox) VALUES ('m', 'web', 'abc')`)
	testbed.Must(t, p.LeaveEarlierHosts(ctx, history{}))
	sweep := func() []Leftover {
		list, err := p.SweepHosts(ctx, cfg.Teams)
		testbed.Must(t, err)
		return list
	}
	if list := sweep(); list != nil {
		t.Fatalf("the files of a stored message are left over: %+v", list)
	}

	s.db.MustExec(`DELETE FROM messages`)
	want := Leftover{Team: "web", Abandoned: true, Where: Where{Path: "~/.local/state/iris/inbox/abc"}, key: "abc"}
	for range 2 {
		if list := sweep(); len(list) != 1 || list[0] != want {
			t.Fatalf("got %+v, want %+v", list, want)
		}
	}
	testbed.Must(t, p.HandOver(ctx, want))
	if list := sweep(); list != nil {
		t.Errorf("after it was handed over: %+v", list)
	}
}
