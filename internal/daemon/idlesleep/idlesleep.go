// Package idlesleep keeps this machine from going to sleep for idleness while a team's
// work needs it. Closing the lid, or asking for sleep, still works.
//
// rule.go says which work counts, and each system has a hold function. The system ends
// a hold when the daemon ends, however that comes about.
package idlesleep

import (
	"context"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/pkg/team"
)

const (
	checkEvery  = time.Second
	holdTimeout = 5 * time.Second
)

// Keeper holds off idle sleep.
type Keeper struct {
	Bus *events.Bus
	Log zerolog.Logger
	// Conversations returns those that may keep the machine awake.
	Conversations func() []Conversation

	release    func() // set while sleep is held off, or could not be
	complained bool
}

// Run returns when ctx ends, with no hold left.
func (k *Keeper) Run(ctx context.Context) { k.run(ctx, hold) }

type holdFunc func(context.Context) (release func(), err error)

func (k *Keeper) run(ctx context.Context, hold holdFunc) {
	defer k.letGo()
	neededBefore := false
	for ctx.Err() == nil {
		now := time.Now()
		needed := slices.ContainsFunc(k.Conversations(), func(c Conversation) bool { return c.needsMachine(now) })
		// It takes two checks to let go. One may fall between two messages, and a machine
		// that has long been idle would sleep at once.
		if needed {
			k.take(ctx, hold)
		} else if !neededBefore {
			k.letGo()
			k.awaitProcess(ctx)
		}
		neededBefore = needed
		select {
		case <-ctx.Done():
		case <-time.After(checkEvery):
		}
	}
}

// awaitProcess waits for a change if every conversation is asleep, so that an idle daemon does not poll.
func (k *Keeper) awaitProcess(ctx context.Context) {
	changes, cancel := k.Bus.Subscribe(map[events.Type]bool{events.Conversation: true, events.Changed: true})
	defer cancel()
	if slices.ContainsFunc(k.Conversations(), func(c Conversation) bool { return c.State != team.Asleep }) {
		return
	}
	select {
	case <-ctx.Done():
	case <-changes:
	}
}

// take asks the system once for each stretch of work.
func (k *Keeper) take(ctx context.Context, hold holdFunc) {
	if k.release != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, holdTimeout)
	defer cancel()
	release, err := hold(ctx)
	if err == nil {
		k.release = release
		return
	}
	k.release = func() {}
	if !k.complained {
		k.complained = true
		k.Log.Info().Str("reason", err.Error()).Msg("idle sleep can't be held off on this machine")
	}
}

func (k *Keeper) letGo() {
	if k.release != nil {
		k.release()
		k.release = nil
	}
}
