package terminal

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/pkg/access"
)

// ShowSetup prints on stderr what the jobSetup of a new job prints, until stop is called.
// With drain, stop first waits for what is still on its way. team is the team's full name.
func (u *UI) ShowSetup(team, job string) (stop func(drain bool), err error) {
	ctx, cancel := context.WithCancel(u.ctx)
	stream, err := u.client.Watch(ctx, "", events.JobSetup)
	if err != nil {
		cancel()
		return nil, err
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		defer stream.Close()
		for {
			e, err := stream.Next(ctx)
			switch {
			case err != nil && ctx.Err() == nil:
				Note("the rest of the output of jobSetup cannot be shown")
				return
			case err != nil:
				return
			case e.Team != team || e.Caller != access.JobCaller(job):
			case e.Status != "":
				return
			default:
				var text string
				_ = json.Unmarshal(e.Data, &text) // or else there is none
				fmt.Fprint(os.Stderr, setupText(text))
			}
		}
	}()
	return func(drain bool) {
		if drain {
			defer time.AfterFunc(5*time.Second, cancel).Stop()
		} else {
			cancel()
		}
		<-ended
		cancel()
	}, nil
}

var colours = regexp.MustCompile("\x1b\\[[0-9;]*[mK]")

// setupText makes a program's lines safe for a terminal, and marks them, so that none
// passes for iris's own. Of a line that was written over, as by a progress bar, the last is kept.
func setupText(text string) string {
	var b strings.Builder
	for line := range strings.Lines(colours.ReplaceAllString(text, "")) {
		line = strings.TrimRight(line, "\r\n")
		b.WriteString("setup: " + plain.Text(line[strings.LastIndexByte(line, '\r')+1:]) + "\n")
	}
	return b.String()
}
