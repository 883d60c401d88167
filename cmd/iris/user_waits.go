package main

import (
	"context"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
)

// sayWaits tells the user, until stop is called, whenever the daemon is waiting for
// them: to answer the keychain, touch a key or open a link. It starts asking only
// after a second, so a quick command makes no extra request.
func (a *app) sayWaits() (stop func()) {
	if a.sayingWaits.Swap(true) {
		return func() {}
	}
	ctx, cancel := context.WithCancel(a.ctx)
	ended := make(chan struct{})
	timer := time.AfterFunc(time.Second, func() {
		defer close(ended)
		for ctx.Err() == nil {
			followWaits(ctx, a.client)
			select { // the daemon may still be starting
			case <-ctx.Done():
			case <-time.After(time.Second):
			}
		}
	})
	return func() {
		defer a.sayingWaits.Store(false)
		if cancel(); !timer.Stop() {
			<-ended
		}
	}
}

func followWaits(ctx context.Context, client *apiclient.Client) {
	stream, err := client.Watch(ctx, events.Changed)
	if err != nil {
		return
	}
	defer stream.Close()
	for said := []wire.Finding{}; err == nil; _, err = stream.Next(ctx) {
		overview, err := apiclient.Call(ctx, client, wire.Status, wire.AnyTeam{})
		if err != nil {
			return
		}
		open := slices.DeleteFunc(overview.Health, func(f wire.Finding) bool { return f.Code != wire.WaitingForUser })
		for _, f := range open {
			if !slices.ContainsFunc(said, func(old wire.Finding) bool { return old.Message == f.Message }) {
				note("%s", f.Message)
			}
		}
		said = open
	}
}
