package notify

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/health"
	mt "github.com/iris-teams/iris/internal/observe/monitor/monitortest"
	"github.com/iris-teams/iris/internal/observe/monitor/outbound"
)

// wire stands in for the network, so that hours of retries take no time. A
// channel's URL says how it behaves.
type wire struct {
	*Dispatcher
	mu       sync.Mutex
	attempts map[string][]string // by channel: "alert@elapsed"
}

func newWire(t *testing.T, channels ...config.Channel) (w *wire, stop func()) {
	w = &wire{Dispatcher: NewDispatcher(zerolog.Nop()), attempts: map[string][]string{}}
	start := time.Now()
	w.send = func(ctx context.Context, cfg config.Channel, a health.Alert) error {
		w.mu.Lock()
		w.attempts[cfg.Name] = append(w.attempts[cfg.Name], fmt.Sprintf("%s@%s", a.Name, time.Since(start)))
		w.mu.Unlock()
		switch {
		case cfg.URL == "hangs":
			<-ctx.Done()
			return ctx.Err()
		case cfg.URL == "slow":
			time.Sleep(100 * time.Millisecond)
			return ctx.Err()
		case cfg.URL == "down", cfg.URL == "flaky" && time.Since(start) < 5*time.Second:
			return &outbound.Error{Cause: "down"}
		case cfg.URL == "refuses":
			return &outbound.Error{Cause: "no", Permanent: true}
		}
		return nil
	}
	w.Configure(channels, nil)
	return w, mt.Start(t, w.Run)
}

func behaving(how string) config.Channel {
	return config.Channel{Name: how, URL: how, Severity: []string{"critical", "warning"}}
}

func (w *wire) seen(channel string) []string {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.attempts[channel])
}

func (w *wire) want(t *testing.T, channel string, want ...string) {
	t.Helper()
	if got := w.seen(channel); !slices.Equal(got, want) {
		t.Errorf("%s: got %v, want %v", channel, got, want)
	}
}

func TestChannelsAreIndependentOrderedAndBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _ := newWire(t, behaving("hangs"), behaving("down"), behaving("flaky"), behaving("refuses"), behaving("works"))
		w.Send(health.Alert{Name: "a", Severity: health.Critical})
		w.Send(health.Alert{Name: "unwanted", Severity: health.Info})
		w.Send(health.Alert{Name: "b", Severity: health.Warning})
		time.Sleep(24 * time.Hour)
		w.want(t, "works", "a@0s", "b@0s")
		w.want(t, "refuses", "a@0s", "b@0s")
		w.want(t, "flaky", "a@0s", "a@1s", "a@3s", "a@7s", "b@7s")
		if down := w.seen("down"); len(down) != 22 || down[21] != "b@1h3m31s" {
			t.Errorf("down: got %v", down)
		}
		if len(w.Problems()) != 2 {
			t.Errorf("problems: %v", w.Problems())
		}
	})
}

func TestAnEditRetriesAtOnceAndAFullQueueKeepsTheSevere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := behaving("down")
		w, _ := newWire(t, cfg)
		w.Send(health.Alert{Name: "severe", Severity: health.Critical})
		for range 2 * maxQueue {
			w.Send(health.Alert{Name: "minor", Severity: health.Warning})
		}
		time.Sleep(10 * time.Minute)
		before := len(w.seen("down"))
		cfg.URL = "works"
		w.Configure([]config.Channel{cfg, behaving("new")}, []health.Alert{{Name: "open", Severity: health.Warning}})
		if got := w.seen("down")[before:]; len(got) != maxQueue || got[0] != "severe@10m0s" {
			t.Errorf("got %d: %v", len(got), got)
		}
		w.want(t, "new", "open@10m0s")
	})
}

func TestStoppingDeliversWhatItCanInASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, stop := newWire(t, behaving("slow"), behaving("hangs"))
		w.Send(health.Alert{Name: "a", Severity: health.Critical})
		w.Send(health.Alert{Name: "b", Severity: health.Critical})
		start := time.Now()
		stop()
		w.want(t, "slow", "a@0s", "b@100ms")
		if took := time.Since(start); took != drainTimeout {
			t.Errorf("stopping took %s", took)
		}
	})
}
