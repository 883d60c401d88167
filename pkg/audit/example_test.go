package audit_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/keystore"
)

func Example() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	ctx := context.Background()
	home, err := os.MkdirTemp("", "audit")
	check(err)
	defer func() { check(os.RemoveAll(home)) }()
	secrets, err := keystore.Open(ctx, home, keystore.File)
	check(err)
	log, err := audit.Open(ctx, filepath.Join(home, "audit.db"), secrets)
	check(err)
	defer func() { check(log.Close()) }()

	intent, err := log.Begin(ctx, audit.Entry{Event: audit.EventCall, SourceTeam: "team-inanna", Tool: "team_wake"})
	check(err) // no record, no action
	intent.Finish(audit.Success, "", 145*time.Millisecond)

	for e, err := range log.Reader().Query(ctx, audit.Filter{Team: "team-inanna"}) {
		check(err)
		fmt.Println(e.Tool, e.Result, e.DurationMS)
	}
	report, err := log.Reader().Verify(ctx, secrets)
	check(err)
	fmt.Println("intact:", report.OK)
	// Output:
	// team_wake success 145
	// intact: true
}
