package trust

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/migrations"
	"github.com/iris-teams/iris/pkg/team"
	"github.com/iris-teams/iris/pkg/tunnel"
)

func TestSecurityATeamInAnotherPlaceIsAStranger(t *testing.T) {
	d := newDisk(t)
	db, err := store.Open(t.Context(), filepath.Join(d.home, "iris.db"), migrations.State)
	must(t, err)
	defer func() { _ = db.Close() }()
	// Each step is a new start, so only what was stored counts.
	start := func(web config.Team) (*Registry, *Places) {
		r, err := Open(t.Context(), db, d, d.home)
		must(t, err)
		r.Bind(team.Binding{ID: "web", Conversation: team.ID{Team: "web"}})
		p := r.Places
		p.Compare(&config.Config{Teams: map[string]config.Team{"web": web, "api": {}}})
		must(t, p.Save())
		return r, p
	}
	local, box, key := config.Team{Path: "/a"}, config.Team{Remote: "box"}, ""
	for i, step := range []struct {
		web   config.Team
		peer  tunnel.Peer
		moved bool
	}{
		{web: local},
		{web: config.Team{Path: "/b"}},
		{web: box, moved: true},
		{box, tunnel.Peer{User: "me", Address: "one:22", HostKey: "A"}, false},
		{box, tunnel.Peer{User: "me", Address: "one:22"}, false},
		{box, tunnel.Peer{User: "me", Address: "two:22", HostKey: "A"}, false},
		{box, tunnel.Peer{User: "me", Address: "three:22", HostKey: "B"}, true},
		{box, tunnel.Peer{User: "me", Address: "three:22", HostKey: "B"}, false},
		{box, tunnel.Peer{User: "me", Address: "three:22", HostKey: "B", Route: "bastion"}, false},
		{box, tunnel.Peer{User: "me", Address: "three:22", HostKey: "C", Route: "elsewhere"}, true},
		{box, tunnel.Peer{User: "me", Address: "three:22", HostKey: "B"}, false},
		{box, tunnel.Peer{User: "you", Address: "three:22", HostKey: "B"}, true},
		{web: config.Team{Remote: "box", RemoteOptions: config.RemoteOptions{Port: 2222}}, moved: true},
		{web: local, moved: true},
	} {
		start(step.web) // a crash before the move is settled changes nothing
		r, p := start(step.web)
		if step.peer.User != "" && (p.CheckPeer("web", step.web, step.peer) != nil) != step.moved {
			t.Fatalf("step %d: whether the connection is refused should be %t", i, step.moved)
		}
		must(t, r.Update("web", func(*TeamAccess) {}))
		if moving := p.Moving(); slices.Contains(moving, "api") || slices.Contains(moving, "web") != step.moved {
			t.Fatalf("step %d: moving are %q", i, moving)
		}
		if step.moved {
			must(t, p.FinishMove(t.Context(), "web", step.web))
		}
		old := key
		if key = d.hand(r, "web"); r.TeamAccess("web").Moving || (i > 0 && (key != old) != step.moved) {
			t.Fatalf("step %d: whether the key is new should be %t, in %+v", i, step.moved, r.TeamAccess("web"))
		}
	}
}

func TestANewAddressWithNoKeyToCompareIsRefusedAndNoMove(t *testing.T) {
	for _, keys := range [][2]string{{"A", ""}, {"", "A"}, {"", ""}} {
		p, box := newDisk(t).start().Places, config.Team{Remote: "box"}
		p.Compare(&config.Config{Teams: map[string]config.Team{"enki": box}})
		first := tunnel.Peer{User: "me", Address: "one:22", HostKey: keys[0]}
		must(t, p.CheckPeer("enki", box, first))
		if err := p.CheckPeer("enki", box, tunnel.Peer{User: "me", Address: "two:22", HostKey: keys[1]}); err == nil || len(p.Moving()) > 0 {
			t.Fatalf("with the keys %q: %v, and moving are %q", keys, err, p.Moving())
		}
		must(t, p.CheckPeer("enki", box, first))
	}
}

func TestSecuritySettleDoesNotWaitForTheKeystore(t *testing.T) {
	d := newDisk(t)
	r := d.start()
	old := d.hand(r, "enki")
	r.keying.Lock() // as during a keychain's prompt
	must(t, r.Places.FinishMove(t.Context(), "enki", config.Team{}))
	if _, _, err := r.Verify("enki", old, "enki"); err == nil {
		t.Error("the old key still serves")
	}
	r.keying.Unlock()
	if d.hand(r, "enki") == old {
		t.Error("the old key is handed out again")
	}
}
