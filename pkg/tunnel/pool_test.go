package tunnel

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

func logins(h *sshhost.Host) int { return strings.Count(h.Log(), "Accepted publickey") }

// hold starts n scripts at once, each of which echoes until it is closed.
func hold(t *testing.T, c *Client, n int) []*Command {
	t.Helper()
	held, errs := make([]*Command, n), make([]error, n)
	var starting sync.WaitGroup
	for i := range held {
		starting.Go(func() { held[i], errs[i] = c.Start(t.Context(), "cat") })
	}
	starting.Wait()
	must(t, errors.Join(errs...))
	for _, cmd := range held {
		wantEcho(t, cmd)
	}
	return held
}

func wantEcho(t *testing.T, cmd *Command) {
	t.Helper()
	_, err := io.WriteString(cmd.Stdin, "ping")
	must(t, err)
	got := make([]byte, 4)
	if _, err := io.ReadFull(cmd.Stdout, got); string(got) != "ping" {
		t.Fatalf("read %q, %v", got, err)
	}
}

func startBrief(t *testing.T, c *Client, script string) (*Command, error) {
	return c.Prepare().StartBrief(t.Context(), script)
}

// proxied dials a host through a proxy, which counts and diverts the connections.
func proxied(t *testing.T, h *sshhost.Host) (*Client, *sshhost.Proxy) {
	scratchHome(t)
	proxy, err := h.Proxy()
	must(t, err)
	return dial(t, know(t, proxy, "box"), Options{}), proxy
}

func awaitConnections(t *testing.T, proxy *sshhost.Proxy, n int) {
	t.Helper()
	testbed.Eventually(t, fmt.Sprint(n, " connections"), func() bool { return proxy.Connections() == n })
}

func TestAFullConnectionIsJoinedByAsManyAsAreNeeded(t *testing.T) {
	for _, c := range []struct{ limit, scripts, logins int }{{1, 4, 4}, {2, 5, 3}, {10, 14, 2}} {
		t.Run(fmt.Sprint("MaxSessions ", c.limit), func(t *testing.T) {
			h := openSSH(t, fmt.Sprint("MaxSessions ", c.limit), "MaxStartups 2")
			client, proxy := proxied(t, h)
			hold(t, client, c.scripts)
			if got := logins(h); got != c.logins {
				t.Errorf("%d logins, want %d", got, c.logins)
			}
			wantCarries(t, listen(t, client, 0))
			must(t, client.Ping(t.Context()))
			must(t, client.Close())
			awaitConnections(t, proxy, 0)
		})
	}
}

func TestDropbearCarriesManyScripts(t *testing.T) {
	hold(t, connect(t, sshhost.Dropbear(t, sshhost.Options{})), 14)
}

func TestScriptsInARowShareOneSession(t *testing.T) {
	h := openSSH(t, "MaxSessions 1")
	c := connect(t, h)
	early := c.Prepare()
	wantCarries(t, listen(t, c, 0)) // whose check needs the session of early
	for range 5 {
		run(t, c, "true")
	}
	cmd, err := early.Start(t.Context(), "cat")
	must(t, err)
	wantEcho(t, cmd)
	if got := logins(h); got != 1 {
		t.Errorf("%d logins", got)
	}
}

func TestABriefScriptIsNotQueuedBehindOthers(t *testing.T) {
	c := connect(t, openSSH(t, "MaxSessions 1"))
	hold(t, c, 1)
	c.pool.lastingTurn <- struct{}{} // as a script does whose login is slow
	cmd, err := startBrief(t, c, "cat")
	must(t, err)
	wantEcho(t, cmd)
}

func TestAHostWithNoSessionsGetsNoSecondLogin(t *testing.T) {
	h := openSSH(t, "MaxSessions 0")
	c := connect(t, h)
	defer c.Prepare().Close()
	_, err := c.Listen(t.Context(), 0)
	wantError(t, err, BadTarget, "MaxSessions")
	if got := logins(h); got != 1 {
		t.Errorf("%d logins", got)
	}
}

func TestAnIdleFurtherConnectionIsClosed(t *testing.T) {
	usual := idleFor
	t.Cleanup(func() { idleFor = usual })
	idleFor = 50 * time.Millisecond
	c, proxy := proxied(t, openSSH(t, "MaxSessions 1"))
	first, second, third := hold(t, c, 1)[0], hold(t, c, 1)[0], hold(t, c, 1)[0]
	must(t, second.Close())
	awaitConnections(t, proxy, 2)
	wantEcho(t, first)
	wantEcho(t, third)
}

func TestShrinkClosesFurtherConnectionsAsTheyFallIdle(t *testing.T) {
	usual := idleFor
	t.Cleanup(func() { idleFor = usual })
	idleFor = time.Hour
	c, proxy := proxied(t, openSSH(t, "MaxSessions 1"))
	first, second, third := hold(t, c, 1)[0], hold(t, c, 1)[0], hold(t, c, 1)[0]
	must(t, second.Close())
	c.Shrink()
	awaitConnections(t, proxy, 2)
	wantEcho(t, third)
	must(t, third.Close())
	awaitConnections(t, proxy, 1)
	wantEcho(t, first)
}

func TestLosingAFurtherConnectionMattersOnlyWhileItIsInUse(t *testing.T) {
	c, proxy := proxied(t, openSSH(t, "MaxSessions 1"))
	first, second, third := hold(t, c, 1)[0], hold(t, c, 1)[0], hold(t, c, 1)[0]
	must(t, second.Close())
	c.pool.sessionChanged()
	must(t, second.client.wire.Close())
	<-second.client.Done()
	wantEcho(t, first)

	must(t, third.client.wire.Close())
	wantError(t, third.Wait(), Lost, "box")
	wantError(t, c.Err(), Lost, "box")
	wantError(t, first.Wait(), Lost, "box")
	awaitConnections(t, proxy, 0)
}

func TestSecurityAFurtherConnectionMustReachTheSameMachine(t *testing.T) {
	h := openSSH(t, "MaxSessions 1")
	sibling := h.Sibling(t, "login2")
	c, proxy := proxied(t, h)
	first := hold(t, c, 1)[0]
	proxy.Divert(sibling)
	ran := filepath.Join(h.Home, "ran")
	for range 3 {
		_, err := startBrief(t, c, "true >"+ran)
		wantError(t, err, Unreachable, "another machine", "MaxSessions")
	}
	if _, err := os.Stat(ran); err == nil {
		t.Error("the script ran on the other machine")
	}
	awaitConnections(t, proxy, 1)
	wantEcho(t, first)
}

func TestSecurityAFurtherConnectionMustShowTheSameKey(t *testing.T) {
	h, other := openSSH(t, "MaxSessions 1"), openSSH(t)
	c, proxy := proxied(t, h)
	hold(t, c, 1)
	proxy.Divert(other)
	for range 3 {
		_, err := startBrief(t, c, "true")
		wantError(t, err, ChangedHostKey, "further connection")
	}
	if got := strings.Count(other.Log(), "Connection from"); got > 1 || logins(other) > 0 {
		t.Errorf("the other host had %d connections and %d logins", got, logins(other))
	}
}

func TestFurtherConnectionsShareTheJumpHost(t *testing.T) {
	scratchHome(t)
	bastion := openSSH(t)
	know(t, bastion, "bastion")
	know(t, openSSH(t, "MaxSessions 1"), "box")
	c := dial(t, "ssh -J bastion box", Options{})
	first, second := hold(t, c, 1)[0], hold(t, c, 1)[0]
	must(t, second.Close())
	c.Shrink()
	<-second.client.Done()
	wantEcho(t, first)
	if got := logins(bastion); got != 1 {
		t.Errorf("%d logins to the jump host", got)
	}
}

func TestAFullMasterIsWaitedFor(t *testing.T) {
	scratchHome(t)
	remote := know(t, openSSH(t, onlyForSSH, "MaxSessions 1"), "box")
	sshhost.OpenMaster(t, os.Getenv("HOME"), "box")
	c := dial(t, remote, Options{})
	defer c.Prepare().Close()
	wantCarries(t, listen(t, c, 0))
	first := hold(t, c, 1)[0]

	began := time.Now()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	go func() {
		for !c.RefusedSince(began) && ctx.Err() == nil {
			time.Sleep(time.Millisecond)
		}
		_ = first.Close()
	}()
	hold(t, c, 1)
}

func TestAFullMasterIsJoinedOnceALoginWorks(t *testing.T) {
	dir, h := scratchHome(t), openSSH(t, "MaxSessions 1")
	remote := know(t, h, "box")
	sshhost.OpenMaster(t, os.Getenv("HOME"), "box")
	key := filepath.Join(dir, "id_box")
	must(t, os.Rename(key, key+".away"))
	c := dial(t, remote, Options{})
	hold(t, c, 1)
	_, err := startBrief(t, c, "true")
	wantError(t, err, Unreachable, "ControlMaster", "MaxSessions")

	must(t, os.Rename(key+".away", key))
	c.pool.mu.Lock()
	c.pool.noDialUntil = time.Time{}
	c.pool.mu.Unlock()
	hold(t, c, 2)
}

func TestAFullConnectionIsAskedAgainWhereNoFurtherOneCanBeHad(t *testing.T) {
	c := connect(t, openSSH(t, "MaxSessions 2"))
	hold(t, c, 1)
	c.pool.pauseDials(errors.New("the key is gone"))
	c.pool.mu.Lock()
	c.pool.recount()
	c.pool.connections[0].full = true // as after a refusal, while a closed script's process lingered
	c.pool.mu.Unlock()
	_, err := startBrief(t, c, "true")
	must(t, err)
}
