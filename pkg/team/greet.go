package team

import (
	"context"
	"errors"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/claude"
)

// Greeting is the first exchange with a Claude that has just been started.
type Greeting struct {
	Prompt  string // to append to its system prompt
	Guest   bool
	Timeout time.Duration
	// Answered, if set, is called once Claude has proved to be usable. What can still
	// fail after that is its connection to the door.
	Answered func(claude.Info)
}

// Listen begins to read the output of a process that has just been started.
func Listen(p Process, h claude.Handlers) *claude.Client {
	if p.Handle() == "" {
		return claude.Attach(p.Stdin(), p.Stdout(), h)
	}
	client := claude.AttachSpool(p.Stdin(), p.Stdout(), h, claude.Progress{}, "")
	client.StartDeciding()
	return client
}

// Greet returns once Claude has answered, and has connected to its door.
func Greet(ctx context.Context, p Process, client *claude.Client, g Greeting) (claude.Info, error) {
	ctx, cancel := waits.WithLimit(ctx, g.Timeout, nil)
	defer cancel()
	info, err := greet(ctx, p, client, g)
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		err = problem.New(problem.Failed, "claude was not ready within %s", g.Timeout).
			WithHint("check that claude starts in the team's folder, or raise sessionInitTimeout")
	}
	return info, err
}

func greet(ctx context.Context, p Process, client *claude.Client, g Greeting) (claude.Info, error) {
	awaitInfo := client.BeginInitialize(ctx, g.Prompt)
	doorFirst := p.KnownVersion()
	var doorErr error
	if doorFirst {
		doorErr = handDoor(ctx, p, client)
	}
	info, err := awaitInfo()
	if err == nil && g.Guest {
		err = client.CheckGuest(ctx, info)
	}
	if err != nil {
		return info, err
	}
	if g.Answered != nil {
		g.Answered(info)
	}
	if !doorFirst {
		doorErr = handDoor(ctx, p, client)
	}
	if doorErr != nil {
		return info, doorErr
	}
	p.Awake()
	return info, nil
}

// handDoor gives Claude its door, if it is to have one, and returns once it has connected.
func handDoor(ctx context.Context, p Process, client *claude.Client) error {
	door, err := p.IssueDoor(ctx)
	if err != nil || door == nil {
		return err
	}
	if err := client.SetServer(ctx, door.URL, door.Headers); err != nil {
		return err
	}
	if p.Handle() != "" && !p.DoorAccepted() {
		return claude.ErrNotConnected
	}
	return nil
}
