package gate

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/ulule/limiter/v3"
	"github.com/ulule/limiter/v3/drivers/store/memory"
)

// A window or a block that ends a year from now is what remains of one that
// began before the clock was set back by a year.
func TestFaultClockGoesBackUnderARateLimit(t *testing.T) {
	const year = 365 * 24 * time.Hour
	now := quota{key: "team", chain: []string{"team"}, rate: limiter.Rate{Limit: 1, Period: time.Minute}, blockFor: 5 * time.Minute}
	for name, before := range map[string]quota{
		"window": {key: "team", rate: limiter.Rate{Limit: 1, Period: year}},
		"block":  {key: "team", chain: now.chain, rate: now.rate, blockFor: year},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := &rates{store: memory.NewStoreWithOptions(limiter.StoreOptions{}), blocked: map[string]block{}}
				r.spend(before)
				r.spend(before)
				r.spend(now)
				if b, ok := r.spend(now); ok || time.Until(time.UnixMilli(b.BlockedUntil)) > now.blockFor {
					t.Fatalf("want a block of the usual length, got %+v", b)
				}
				time.Sleep(now.blockFor)
				if b, ok := r.spend(now); !ok {
					t.Fatalf("still refused: %+v", b)
				}
			})
		})
	}
}
