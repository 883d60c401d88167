package terminal

import (
	"context"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
)

// SayWaits tells the user, until stop is called, whenever the daemon is waiting for
// them: to answer the keychain, touch a key or open a link. It starts asking only
// after a second, so a quick command makes no extra request.
func (u *UI) SayWaits() (stop func()) {
	if u.sayingWaits.Swap(true) {
		return func() {}
	}
	ctx, cancel := context.WithCancel(u.ctx)
	ended := make(chan struct{})
	timer := time.AfterFunc(time.Second, func() {
		defer close(ended)
		u.sayWaitsUntil(ctx)
	})
	return func() {
		defer u.sayingWaits.Store(false)
		cancel()
		if !timer.Stop() {
			<-ended
		}
	}
}

func (u *UI) sayWaitsUntil(ctx context.Context) {
	var said []wire.Finding
	for news := range u.follow(ctx, "", pauseFor(time.Second), events.Changed) {
		if news.lost != nil { // the daemon may still be starting
			said = nil
			continue
		}
		overview, err := apiclient.Call(ctx, u.client, wire.Status, wire.StatusArgs{})
		if err != nil {
			continue
		}
		open := slices.DeleteFunc(overview.Health, func(f wire.Finding) bool { return f.Code != wire.WaitingForUser })
		for _, f := range open {
			if !slices.ContainsFunc(said, func(old wire.Finding) bool { return old.Message == f.Message }) {
				Note("%s", f.Message)
			}
		}
		said = open
	}
}
