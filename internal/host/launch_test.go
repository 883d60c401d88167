//go:build unix

package host

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/door"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/migrations"
	"github.com/iris-teams/iris/pkg/keystore"
	"github.com/iris-teams/iris/pkg/team"
)

func TestAProcessRunsInTheFolderOfItsBinding(t *testing.T) {
	const name = "team-alpha"
	ctx := t.Context()
	home, err := filepath.EvalSymlinks(t.TempDir())
	testbed.Must(t, err)
	t.Setenv("HOME", home)
	t.Setenv("SHELL", "/bin/sh")
	teamPath := filepath.Join(home, "app")
	own := filepath.Join(home, "other")
	testbed.Must(t, os.Mkdir(teamPath, 0o700))
	testbed.Must(t, os.Mkdir(own, 0o700))
	testbed.Must(t, os.WriteFile(home+"/claude", []byte("#!/bin/sh\npwd -P\nexec cat\n"), 0o700))

	cfg := config.Default(home)
	cfg.Teams = map[string]config.Team{name: {Path: teamPath, ClaudePath: home + "/claude", EnableReverseMCP: new(false)}}
	current := func() *config.Config { return cfg }
	db, err := store.Open(ctx, filepath.Join(home, "iris.db"), migrations.State)
	testbed.Must(t, err)
	defer func() { _ = db.Close() }()
	secrets, err := keystore.Open(ctx, home, keystore.File, keystore.Options{})
	testbed.Must(t, err)
	registry, err := trust.Open(ctx, db, secrets, home)
	testbed.Must(t, err)
	h := New(Options{
		Config: current, DB: db, Trust: registry, Waits: &waits.List{},
		Wanted: func(string) team.Want { return team.WantsNothing }, Changed: func() {},
		Doors: door.New(door.Options{Config: current, Trust: registry, Certificate: trust.NewCertificate(registry, home)}),
	})
	defer h.Close()
	start := func(folder string) (team.Process, error) {
		return h.Start(ctx, team.Launch{Binding: team.Binding{ID: folder, Conversation: team.ID{Team: name}, Folder: folder}})
	}

	p, err := start(own)
	testbed.Must(t, err)
	defer p.Stop(ctx)
	if got := script.ReadLine(p.Stdout()); got != own {
		t.Errorf("claude runs in %s", got)
	}
	if !h.Inside(ctx, name, own, own+"/new") || h.Inside(ctx, name, own, teamPath+"/new") {
		t.Error("a path is judged by the team's folder")
	}
	if need := p.Needs(); need != team.NeedsNothing {
		t.Errorf("in its own folder, it needs %v", need)
	}
	if _, err := start(home + "/absent"); err == nil || !strings.Contains(err.Error(), "the folder "+home+"/absent does not exist") {
		t.Errorf("a missing folder gives %v", err)
	}
}

// A process that an earlier iris left running is restarted, or loses its door, if this fails.
func TestAStoredSetupKeepsItsMeaning(t *testing.T) {
	const stored = `{"Settings":"ea520c9a3d59dc3249d9ef785752fe7807de9fb80c0049dc782c2ba44d35ba21",
		"Trusts":["a","b"],"Beat":2000000000,"Tokens":true,"ClientCertificate":"c","Port":4000,"KeyIssuedAt":7,"Bindings":["d"]}`
	settings := config.Team{ClaudePath: "/bin/claude", Env: map[string]string{"A": "b"}, DetachTimeout: config.Duration(time.Hour), MTLS: true, TokenTTL: 1}
	want := setup{
		Settings: settingsDigest(settings, "~/app"), Beat: 2 * time.Second,
		Given: door.Given{Trusts: []string{"a", "b"}, Tokens: true, ClientCertificate: "c", Port: 4000, KeyIssuedAt: 7, Bindings: []string{"d"}},
	}
	var got setup
	testbed.Must(t, json.Unmarshal([]byte(stored), &got))
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
