package approval

import (
	"context"
	"encoding/json"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/trust/marks"
	"github.com/iris-teams/iris/migrations"
)

func TestAnAnswerOfTheWrongKindLeavesTheRequestWaiting(t *testing.T) {
	q := NewQueue(nil, nil, nil)
	wait := func(id, tool, input string) chan answer {
		q.pending[id] = &pendingRequest{Request: consent.Request{ID: id, Input: json.RawMessage(input), View: consent.ViewOf(tool, json.RawMessage(input))}, answer: make(chan answer, 1)}
		return q.pending[id].answer
	}
	asked := wait("q", "AskUserQuestion", `{"questions":[{"question":"Which?","options":[{"label":"A"}]},{"question":"Why?"}]}`)
	wait("c", "Bash", `{"command":"ls"}`)
	_, allowed := q.Answer("q", true)
	_, tooFew := q.Reply("q", []string{"1"}, false)
	_, empty := q.Reply("q", []string{"1", ""}, false)
	_, noQuestion := q.Reply("c", []string{"yes"}, false)
	if slices.Contains([]error{allowed, tooFew, empty, noQuestion}, nil) || len(q.Pending()) != 2 {
		t.Fatalf("got %v, %v, %v, %v, and %d waiting", allowed, tooFew, empty, noQuestion, len(q.Pending()))
	}
	if _, err := q.Reply("q", []string{"1", "because"}, false); err != nil {
		t.Fatal(err)
	}
	if a := <-asked; a.denial != nil || !strings.HasPrefix(string(a.input), `{"answers":{"Which?":"A","Why?":"because"},"questions":[`) {
		t.Errorf("Claude gets %s, %v", a.input, a.denial)
	}
	if _, err := q.Reply("q", []string{"1", "again"}, false); !errors.Is(err, errNotWaiting) {
		t.Errorf("a second answer got %v", err)
	}

	asked = wait("n", "AskUserQuestion", `{"questions":[{"question":"How many?","options":[{"label":"4"},{"label":"8"}]}]}`)
	if _, err := q.Reply("n", []string{"2"}, true); err != nil {
		t.Fatal(err)
	}
	if a := <-asked; !strings.HasPrefix(string(a.input), `{"answers":{"How many?":"2"}`) {
		t.Errorf("for the literal answer 2, Claude gets %s", a.input)
	}
}

func TestRulesThatAPersonCouldNotReadAreNotOffered(t *testing.T) {
	for _, rules := range [][]string{nil, {""}, {"Bash(ls\n*)"}, {"Bash(\u202els)"}, {strings.Repeat("x", 600)}, slices.Repeat([]string{"Read"}, 9)} {
		if always := AlwaysOf(rules); always != nil {
			t.Errorf("%q is offered", rules)
		}
	}
	if got := AlwaysOf([]string{"Bash(make *)", "Bash(go *)"}).Summary; got != "Bash(make *) and Bash(go *)" {
		t.Errorf("the summary is %q", got)
	}
}

func TestAllowances(t *testing.T) {
	ctx := context.Background()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	db, err := store.Open(ctx, filepath.Join(t.TempDir(), "iris.db"), migrations.State)
	must(err)
	defer func() { _ = db.Close() }()
	db.MustExec(`INSERT INTO conversations (caller, team, session_id) VALUES ('operator', 'a', 'live')`)
	withdrawn, err := marks.Open(t.TempDir())
	must(err)
	a, err := OpenAllowances(ctx, db, withdrawn, teamIn("/app"))
	must(err)
	must(a.Add(ctx, offer("live", "/app", "Z", "B", "Z")))
	must(a.Add(ctx, offer("live", "/app", "B", "A")))
	must(a.Add(ctx, offer("gone", "/app", "B")))
	if n, err := a.Forget(ctx, "live", "B"); n != 1 || err != nil {
		t.Errorf("forgot %d rules: %v", n, err)
	}

	db.MustExec(`INSERT INTO allowances (session_id, rule) VALUES ('live', 'B')`) // as an older database has it
	a, err = OpenAllowances(ctx, db, withdrawn, teamIn("/app"))
	must(err)
	if !slices.Equal(a.Of("live"), []string{"Z", "A"}) || a.Of("gone") != nil {
		t.Errorf("after a restart: %q and %q", a.Of("live"), a.Of("gone"))
	}

	must(a.Add(ctx, offer("live", "/app", "B")))
	a, err = OpenAllowances(ctx, db, withdrawn, teamIn("/app"))
	must(err)
	if n, err := a.Forget(ctx, "live", "B"); n != 1 || err != nil {
		t.Errorf("a rule that was allowed again did not last: forgot %d, %v", n, err)
	}

	// Without the database nothing more is allowed, but taking back still acts.
	must(db.Close())
	if a.Add(ctx, offer("live", "/app", "C")) == nil || len(a.Of("live")) != 2 {
		t.Errorf("a rule that was not stored is in force: %q", a.Of("live"))
	}
	if n, err := a.Forget(ctx, "live", ""); n != 2 || err == nil || a.Of("live") != nil {
		t.Errorf("forgot %d rules, with %v, and kept %q", n, err, a.Of("live"))
	}
}

// teamIn returns a config that puts the team "a" in a folder.
func teamIn(path string) func() *config.Config {
	cfg := &config.Config{Teams: map[string]config.Team{"a": {Path: path}}}
	return func() *config.Config { return cfg }
}

func offer(session, folder string, rules ...string) consent.Request {
	return consent.Request{Team: "a", Session: session, Folder: folder, Always: &consent.Always{Rules: rules}}
}

func TestSecurityRulesEndWithTheTeamsFolder(t *testing.T) {
	ctx := t.Context()
	db, err := store.Open(ctx, filepath.Join(t.TempDir(), "iris.db"), migrations.State)
	testbed.Must(t, err)
	defer func() { _ = db.Close() }()
	withdrawn, err := marks.Open(t.TempDir())
	testbed.Must(t, err)
	start := func(cfg func() *config.Config) *Allowances {
		a, err := OpenAllowances(ctx, db, withdrawn, cfg)
		testbed.Must(t, err)
		return a
	}
	want := func(when string, a *Allowances, rules ...string) {
		t.Helper()
		if got := a.Of("live"); !slices.Equal(got, rules) {
			t.Errorf("%s: the rules are %q, want %q", when, got, rules)
		}
	}
	db.MustExec(`INSERT INTO conversations (caller, team, session_id) VALUES ('operator', 'a', 'live')`)
	db.MustExec(`INSERT INTO allowances (session_id, rule) VALUES ('live', 'Old')`)
	want("stored without a folder", start(teamIn("/app")), "Old")
	start(func() *config.Config { return &config.Config{} })
	want("after a start with a broken config", start(teamIn("/app")), "Old")
	want("moved while the daemon was down", start(teamIn("/other")))

	cfg := teamIn("/app")
	a := start(cfg)
	want("moved back", a)
	testbed.Must(t, a.Add(ctx, offer("live", "/app", EditsRule)))
	cfg().Teams["a"] = config.Team{Path: "/"}
	want("moved while the daemon is up", a)
	if a.Add(ctx, offer("live", "/app", "Late")) == nil {
		t.Error("an offer for the old folder was accepted")
	}
	a.EndMoved(ctx)
	cfg().Teams["a"] = config.Team{Path: "/app"}
	want("moved back again", a)
	want("and restarted", start(cfg))
}
