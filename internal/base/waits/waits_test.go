package waits

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestLimitsStandStillDuringWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow, start := errors.New("slow"), time.Now()
		outer, cancel := WithLimit(t.Context(), 20*time.Second, slow)
		defer cancel()
		inner, cancel := WithLimit(outer, time.Minute, nil)
		defer cancel()
		derived, cancel := context.WithCancel(inner)
		defer cancel()

		time.Sleep(5 * time.Second)
		first, second := Begin(derived, "a"), Begin(derived, "b")
		time.Sleep(time.Hour)
		first.End()
		first.End()
		time.Sleep(time.Hour)
		second.End()
		<-derived.Done()
		if took := time.Since(start); took != 2*time.Hour+20*time.Second ||
			!errors.Is(derived.Err(), context.DeadlineExceeded) || !errors.Is(context.Cause(derived), slow) {
			t.Errorf("ended after %s with %v, %v", took, derived.Err(), context.Cause(derived))
		}
	})
}

func TestListShowsOnlyWaitsThatLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		changes := make(chan struct{}, 100)
		list := &List{Changed: func() { changes <- struct{}{} }}
		ctx := list.Attend(t.Context(), "team-a")
		Begin(ctx, "brief").End()
		w := Begin(ctx, "first")
		for range 50 {
			w.Say("visit\x1b[2J\nthis")
		}
		time.Sleep(time.Minute)
		got := list.Notices()
		if len(got) != 1 || got[0].Team != "team-a" || slices.ContainsFunc([]byte(got[0].Text), func(b byte) bool { return b < ' ' }) {
			t.Errorf("the list shows %q", got)
		}
		w.End()
		w.Say("late")
		time.Sleep(time.Minute)
		if len(list.Notices()) > 0 || len(changes) != 2 {
			t.Errorf("the list shows %q after %d changes", list.Notices(), len(changes))
		}
	})
}

func TestWorkThatQueuesBehindAWaitKeepsItsTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var list List
		follow := func(team string) context.Context {
			ctx, cancel := WithLimit(t.Context(), 20*time.Second, nil)
			ctx, stop := list.Follow(ctx, team)
			t.Cleanup(func() { stop(); cancel() })
			return ctx
		}
		behind, unrelated := follow("a"), follow("b")
		w := Begin(list.Attend(t.Context(), "a"), "touch")
		time.Sleep(time.Minute)
		if behind.Err() != nil || unrelated.Err() == nil {
			t.Errorf("behind the wait: %v; another team: %v", behind.Err(), unrelated.Err())
		}
		w.End()
		<-behind.Done()
	})
}
