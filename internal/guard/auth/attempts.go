package auth

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/iris-teams/iris/internal/config"
)

const (
	maxTrackedPeers = 4096

	// One address may send lookupBurst tokens that the provider rejects, and after
	// that one every lookupEvery.
	lookupBurst   = 20
	lookupEvery   = 250 * time.Millisecond
	maxLookupWait = 3 * time.Second
)

// attempts remembers each address's recent failures.
type attempts struct {
	mu          sync.Mutex
	peers       *simplelru.LRU[netip.Addr, *peerRecord]
	failedConns *simplelru.LRU[string, time.Time]
}

type peerRecord struct {
	windowStart time.Time
	failures    int
	nextLookup  time.Time // each lookup moves this lookupEvery into the future
}

func newAttempts() *attempts {
	return &attempts{
		peers:       newLRU[netip.Addr, *peerRecord](maxTrackedPeers),
		failedConns: newLRU[string, time.Time](maxTrackedPeers),
	}
}

func newLRU[K comparable, V any](size int) *simplelru.LRU[K, V] {
	cache, _ := simplelru.NewLRU[K, V](size, nil) // fails only for a size below 1
	return cache
}

// record returns an address's record. A whole IPv6 /64 counts as one address, since
// one host can own all of it. It needs a.mu.
func (a *attempts) record(peer netip.Addr) *peerRecord {
	if peer.Is6() {
		peer = netip.PrefixFrom(peer, 64).Masked().Addr()
	}
	r, ok := a.peers.Get(peer)
	if !ok {
		r = &peerRecord{}
		a.peers.Add(peer, r)
	}
	return r
}

// failed counts a failure, and returns the rest of the window if that puts the
// address over the limit.
func (a *attempts) failed(c *credentials, limit config.FailedAttempts) time.Duration {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := wallClock()
	a.failedConns.Add(c.conn, now)
	r := a.record(c.peer)
	if !within(r.windowStart, limit.WindowMS.D()) {
		r.windowStart, r.failures = now, 0
	}
	if r.failures++; r.failures <= limit.Max {
		return 0
	}
	return r.windowStart.Add(limit.WindowMS.D()).Sub(now)
}

// lookup limits how often one address can make iris ask the provider about an
// unknown token. Over the limit, a connection that has failed in the last minute is
// refused, and any other waits briefly. An honest client so gets through a flood
// from its own address. Call refund if the token proves good.
func (a *attempts) lookup(ctx context.Context, c *credentials) (refund func(), err error) {
	a.mu.Lock()
	r, now := a.record(c.peer), time.Now()
	if r.nextLookup.Before(now) {
		r.nextLookup = now
	}
	wait := r.nextLookup.Sub(now) - (lookupBurst-1)*lookupEvery
	failedAt, _ := a.failedConns.Peek(c.conn)
	if wait > maxLookupWait || (wait > 0 && within(failedAt, time.Minute)) {
		a.mu.Unlock()
		return nil, tooMany(wait, "too many unknown tokens from this address")
	}
	r.nextLookup = r.nextLookup.Add(lookupEvery)
	a.mu.Unlock()

	if wait > 0 {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, unreachable(theProvider, ctx.Err())
		}
	}
	return func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		r.nextLookup = r.nextLookup.Add(-lookupEvery)
	}, nil
}
