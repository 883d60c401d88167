package e2e

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
)

// stdioClient speaks to "iris mcp" line by line.
type stdioClient struct {
	t      *testing.T
	in     io.Writer
	out    *bufio.Reader
	unread []string
	meta   string // members of every request's _meta
}

const stdioModern = `"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{},` +
	`"io.modelcontextprotocol/clientInfo":{"name":"test","version":"1"},`

func openStdio(t *testing.T, r *rig.Rig, flags ...string) *stdioClient {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 2*testbed.Patience)
	cmd := r.Command(ctx, append([]string{"mcp"}, flags...)...)
	in, err := cmd.StdinPipe()
	rig.Must(t, err)
	out, err := cmd.StdoutPipe()
	rig.Must(t, err)
	rig.Must(t, cmd.Start())
	t.Cleanup(func() {
		defer cancel()
		if _ = in.Close(); t.Failed() {
			cancel()
		}
		if err := cmd.Wait(); err != nil {
			t.Errorf("iris mcp: %v", err)
		}
	})
	return &stdioClient{t: t, in: in, out: bufio.NewReader(out)}
}

func (c *stdioClient) line(text string) {
	c.t.Helper()
	_, err := io.WriteString(c.in, text+"\n")
	rig.Must(c.t, err)
}

// request takes members of params, each followed by a comma.
func (c *stdioClient) request(id, method, members string) {
	c.t.Helper()
	c.line(fmt.Sprintf(`{"jsonrpc":"2.0","id":%q,"method":%q,"params":{%s"_meta":{%s"progressToken":"for %[1]s"}}}`, id, method, members, c.meta))
}

func (c *stdioClient) tell(id, message string) {
	c.t.Helper()
	c.request(id, "tools/call", fmt.Sprintf(`"name":"send_message","arguments":{"toTeam":"team-alpha","timeout":0,"message":%q},`, message))
}

func (c *stdioClient) cancel(id string) {
	c.line(fmt.Sprintf(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":%q}}`, id))
}

// next returns the first unread line that holds part.
func (c *stdioClient) next(part string) string {
	c.t.Helper()
	for {
		if i := slices.IndexFunc(c.unread, func(line string) bool { return strings.Contains(line, part) }); i >= 0 {
			line := c.unread[i]
			c.unread = slices.Delete(c.unread, i, i+1)
			return line
		}
		line, err := c.out.ReadString('\n')
		if err != nil || !json.Valid([]byte(line)) {
			c.t.Fatalf("waiting for %s: got %q, %v, after %q", part, line, err, c.unread)
		}
		c.unread = append(c.unread, line)
	}
}

func (c *stdioClient) answer(id string, parts ...string) {
	c.t.Helper()
	rig.Contains(c.t, c.next(`"id":"`+id+`"`), parts...)
}

// greet opens a session that hears of changes.
func (c *stdioClient) greet(revision string) {
	c.t.Helper()
	if revision == "2026-07-28" {
		c.meta = stdioModern
		c.request("hello", "server/discover", "")
		c.answer("hello", revision)
		c.request("changes", "subscriptions/listen", `"notifications":{"toolsListChanged":true},`)
		c.next("subscriptions/acknowledged")
	} else {
		c.request("hello", "initialize", `"protocolVersion":"`+revision+`","capabilities":{},"clientInfo":{"name":"test","version":"1"},`)
		c.answer("hello", `"protocolVersion":"`+revision+`"`)
		c.line(`{"jsonrpc":"2.0","method":"notifications/initialized"}`)
	}
	c.request("list", "tools/list", "")
	c.answer("list", `"send_message"`)
}

func TestBridgeSpeaksEveryRevision(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	for _, revision := range []string{"2024-11-05", "2025-03-26", "2025-06-18", "2025-11-25", "2026-07-28"} {
		c := openStdio(t, r, "--team", "alpha")
		c.greet(revision)
		c.request("who", "tools/call", `"name":"get_mcp_status",`)
		c.answer("who", `"team":"team-alpha"`)
		c.request("role", "prompts/get", `"name":"debugger",`)
		c.answer("role", `"messages"`)
		r.Edit("team-alpha", rig.M{"description": revision})
		c.next("tools/list_changed")
	}
}

func TestBridgeOutlivesTheDaemon(t *testing.T) {
	t.Parallel()
	for _, revision := range []string{"2025-11-25", "2026-07-28"} {
		t.Run(revision, func(t *testing.T) {
			r := rig.New(t)
			r.Local("team-alpha")
			c := openStdio(t, r)
			c.greet(revision)
			c.tell("lost", ":append "+r.Home+"/effects once\n:hold lost")
			testbed.Eventually(t, "the message to run", func() bool { return r.Model.Holding("lost") == 1 })
			r.Crash()
			c.answer("lost", `"error"`, "may have been carried out")
			c.request("ping", "ping", "")
			c.answer("ping", `"result"`)
			if pid := r.PID(); pid != 0 {
				t.Fatal("the bridge started a daemon that nothing needed")
			}

			c.unread = nil
			r.Model.Release("lost") // the turn has gone on
			c.tell("again", ":say back")
			c.answer("again", `"response":"back"`)
			c.next("tools/list_changed")
			r.Run("daemon", "stop")
			c.tell("once more", ":say still here")
			c.answer("once more", `"response":"still here"`)
			if effects := r.ReadFile("effects"); effects != "once\n" {
				t.Fatalf("the broken call had these effects: %q", effects)
			}
			rig.Lacks(t, strings.Join(c.unread, ""), `"id":"changes"`, "acknowledged")
		})
	}
}

func TestBridgeRunsCallsSideBySideAndCancelsOne(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	c, other := openStdio(t, r), openStdio(t, r)
	c.tell("slow", ":hold slow")
	testbed.Eventually(t, "the message to run", func() bool { return r.Model.Holding("slow") == 1 })
	rig.Contains(t, c.next("notifications/progress"), `"for slow"`)
	c.request("quick", "tools/call", `"name":"get_date",`)
	c.answer("quick", `"iso"`)

	// Another client's call with the same id waits behind it, and is left alone.
	other.tell("slow", ":say not cancelled")
	c.tell("hasty", ":hold hasty")
	c.cancel("hasty")
	c.cancel("slow")
	other.answer("slow", `"response":"not cancelled"`)
	c.tell("after", ":say free")
	c.answer("after", `"response":"free"`)
	rig.Lacks(t, strings.Join(c.unread, ""), `"id":"slow"`, `"id":"hasty"`)
}

func TestBridgeTurnsRefusalsIntoErrors(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.WriteFile(".iris/config.yaml", "teams: [")
	c := openStdio(t, r, "--team", "team-alpha")
	c.request("broken", "tools/list", "")
	c.answer("broken", `"error"`, "config.yaml")

	r.Settings(rig.M{"limits": rig.M{"operatorRequestBytes": 200000}})
	c.request("nobody", "tools/list", "")
	c.answer("nobody", `"error"`, "team-alpha", "error_id")

	r.Local("team-alpha")
	c.tell("large", strings.Repeat("x", 2<<20))
	c.answer("large", `"error"`, "larger than 200000 bytes")
	c.request("method", "no/such", "")
	c.answer("method", "-32601")
	c.meta = strings.Replace(stdioModern, "2026", "2999", 1)
	c.request("future", "tools/list", "")
	c.answer("future", `"error"`, "not supported")

	// A script that has closed its end still gets its answers.
	out := r.Pipe(`{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"list_teams"}}`, "mcp")
	rig.Contains(t, out.Stdout, `"id":7`, "team-alpha")
}
