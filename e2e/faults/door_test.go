//go:build linux

package faults

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/testbed"
)

// A stranger is another user of the team's host, who has its port and no key.
// It starts a connection, and never finishes.
type stranger func(c net.Conn, config *tls.Config)

var strangers = map[string]stranger{
	"silent":           func(net.Conn, *tls.Config) {},
	"half a handshake": func(c net.Conn, _ *tls.Config) { _, _ = io.WriteString(c, "\x16\x03\x01\x3f\xff\x01") },
	"half a request": func(c net.Conn, config *tls.Config) {
		_, _ = io.WriteString(tls.Client(c, config), "POST /mcp HTTP/1.1\r\nHost: 127.0.0.1\r\nX-Slow: ")
	},
}

// crowd is the connections that strangers hold on one door.
type crowd struct {
	address string
	config  *tls.Config
	opened  atomic.Int64
}

func crowdAt(door *rig.Client) *crowd {
	return &crowd{address: strings.TrimPrefix(door.URL, "https://"), config: door.HTTP.Transport.(*http.Transport).TLSClientConfig}
}

// open returns nil if the host would not even connect.
func (c *crowd) open(ctx context.Context, behave stranger) net.Conn {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", c.address)
	if err != nil {
		return nil
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	behave(conn, c.config)
	c.opened.Add(1)
	return conn
}

// besiege keeps n connections open, and replaces each as soon as it is dropped.
func (c *crowd) besiege(n int, behave stranger) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var members sync.WaitGroup
	for range n {
		members.Go(func() {
			for ctx.Err() == nil {
				if conn := c.open(ctx, behave); conn != nil {
					release := context.AfterFunc(ctx, func() { _ = conn.Close() })
					_, _ = io.Copy(io.Discard, conn)
					release()
					_ = conn.Close()
				}
			}
		})
	}
	return func() { cancel(); members.Wait() }
}

// knock calls the door on a new connection.
func knock(door *rig.Client) bool {
	door.HTTP.CloseIdleConnections()
	return door.Call("get_date", "{}").Status == http.StatusOK
}

func TestFaultDoorHoldsThousandsOfIdleConnections(t *testing.T) {
	t.Parallel()
	d, _ := withRemote(t)
	before := d.footprint()
	door := d.Door("team-far")
	claude, c := d.pidOf("team-far"), crowdAt(door)
	for name, behave := range strangers {
		ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
		for range size(400, 2000) {
			conn := c.open(ctx, behave)
			if conn == nil {
				t.Fatalf("%s: the host took only %d connections", name, c.opened.Load())
			}
			t.Cleanup(func() { _ = conn.Close() })
		}
		cancel()
		d.works("team-near")
		d.works("team-far")
		// sshd may still be passing on the last of them.
		testbed.Eventually(t, "a new connection to get through", func() bool { return knock(door) })
	}
	if status := d.team("team-far"); d.pidOf("team-far") != claude || status.RateLimit.BlockedUntil != 0 || d.warns(monitor.BreakerOpen) {
		t.Fatalf("the team paid for the strangers: %+v", status)
	}
	d.sleepAll()
	d.returnsTo(before, 32)
}

// Strangers who come straight back can't touch a connection that has shown its
// key. A new one waits its turn among them. It can miss its time to show the
// key when the machine is loaded, so it may try again.
func TestFaultDoorUnderSiege(t *testing.T) {
	t.Parallel()
	d, _ := withRemote(t)
	before := d.footprint()
	door := d.Door("team-far")
	for name, behave := range strangers {
		func() {
			c, began := crowdAt(door), time.Now()
			defer c.besiege(size(150, 500), behave)()
			testbed.Eventually(t, "the door to overflow", func() bool { return c.opened.Load() > int64(size(200, 1000)) })
			d.works("team-near")
			d.works("team-far")
			tries, through := 0, 0
			testbed.Eventually(t, "new connections to get through", func() bool {
				if tries++; knock(door) {
					through++
				}
				return through == 2
			})
			t.Logf("%s: %d of %d new connections got through, among %d in %s", name, through, tries, c.opened.Load(), time.Since(began))
		}()
		testbed.Eventually(t, "the door to recover", func() bool { return knock(door) })
	}
	d.sleepAll()
	d.returnsTo(before, 32)
}
