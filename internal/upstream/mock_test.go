package upstream

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/iris-teams/iris/internal/config"
)

// As a stdio upstream, the test binary relays to a mock in the test's process.
func TestMain(m *testing.M) {
	address := os.Getenv("MOCK_RELAY")
	if address == "" {
		goleak.VerifyTestMain(m)
	}
	conn, err := net.Dial("tcp", address)
	if err != nil {
		os.Exit(2)
	}
	go func() {
		_, _ = io.Copy(conn, os.Stdin)
		os.Exit(0)
	}()
	_, _ = io.Copy(os.Stdout, conn)
	os.Exit(3)
}

type message struct {
	ID     json.RawMessage
	Method string
	Error  json.RawMessage
	Params struct {
		Name, Cursor                       string
		Arguments, RequestID, Capabilities json.RawMessage
		Meta                               struct{ ProgressToken json.RawMessage } `json:"_meta"`
	}
	connection string
}

// mock is an MCP server that misbehaves on request, over any transport.
type mock struct {
	cfg config.Upstream
	// front, set before use, may answer an HTTP request in the mock's place.
	front func(http.ResponseWriter, *http.Request) bool

	mu       sync.Mutex
	tools    []string
	endless  bool // every page of tools has a next
	received []message
	peers    map[string]*peer
	opened   int
}

// peer is one connection. out carries what is sent outside an HTTP response.
type peer struct {
	id     string
	out    chan string
	gone   chan struct{}
	hangUp func()
}

func (p *peer) send(line string) {
	select {
	case p.out <- line:
	case <-p.gone:
	}
}

func tool(name, description string) string {
	return fmt.Sprintf(`{"name":%q,"description":%q,"inputSchema":{"type":"object"}}`, name, description)
}

func newMock(t testing.TB, transport string) *mock {
	k := &mock{peers: map[string]*peer{}}
	for _, name := range strings.Fields("echo session hang big chatter fail crash ask") {
		k.tools = append(k.tools, tool(name, "first"))
	}
	if transport != config.TransportStdio {
		server := httptest.NewServer(k)
		t.Cleanup(server.Close)
		t.Cleanup(k.dropAll)
		k.cfg = config.Upstream{URL: server.URL + "/" + transport, Transport: transport}
		return k
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close(); k.dropAll() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go k.serveLines(conn)
		}
	}()
	self, err := os.Executable()
	check(t, err)
	k.cfg = config.Upstream{Command: self, Env: map[string]string{"MOCK_RELAY": listener.Addr().String(), "GORACE": "atexit_sleep_ms=0"}}
	return k
}

func (k *mock) open() *peer {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.opened++
	p := &peer{id: "session-" + strconv.Itoa(k.opened), out: make(chan string, 64), gone: make(chan struct{})}
	p.hangUp = sync.OnceFunc(func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		delete(k.peers, p.id)
		close(p.gone)
	})
	k.peers[p.id] = p
	return p
}

func (k *mock) live() (peers []*peer) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, p := range k.peers {
		peers = append(peers, p)
	}
	return peers
}

func (k *mock) dropAll() {
	for _, p := range k.live() {
		p.hangUp()
	}
}

// offer replaces the tools, and tells the connections that are open.
func (k *mock) offer(tools ...string) {
	k.mu.Lock()
	k.tools = tools
	k.mu.Unlock()
	for _, p := range k.live() {
		p.send(`{"jsonrpc":"2.0","method":"notifications/tools/list_changed"}`)
	}
}

// got returns the messages received with a method, or for a tool.
func (k *mock) got(what string) []message {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(k.received), func(m message) bool { return cmp.Or(m.Params.Name, m.Method) != what })
}

func (k *mock) serveLines(conn net.Conn) {
	p := k.open()
	defer p.hangUp()
	go func() {
		defer func() { _ = conn.Close() }()
		for {
			select {
			case line := <-p.out:
				_, _ = io.WriteString(conn, line+"\n")
			case <-p.gone:
				return
			}
		}
	}()
	p.send("Welcome, this line is not JSON")
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		k.handle(p, lines.Bytes(), p.send)
	}
}

func (k *mock) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if k.front != nil && k.front(w, r) {
		return
	}
	body, _ := io.ReadAll(r.Body)
	id := cmp.Or(r.Header.Get("Mcp-Session-Id"), r.URL.Query().Get("session"))
	k.mu.Lock()
	p := k.peers[id]
	k.mu.Unlock()
	if id == "" {
		p = k.open()
	}
	if p == nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Set-Cookie", "upstream=crumb")
	write := func(text string) {
		_, _ = io.WriteString(w, text)
		_ = http.NewResponseController(w).Flush()
	}
	event := func(line string) { write(": intruder\nunknown: intruder\ndata: " + line + "\n\n") }
	switch {
	case r.Method == http.MethodDelete:
		p.hangUp()
	case r.Method == http.MethodGet:
		if write(""); id == "" {
			defer p.hangUp()
			write("event: endpoint\ndata: /post?session=" + p.id + "\n\n")
		}
		for {
			select {
			case line := <-p.out:
				event(line)
			case <-p.gone:
				return
			case <-r.Context().Done():
				return
			}
		}
	case r.URL.Path == "/post":
		k.handle(p, body, p.send)
	default:
		w.Header().Set("Mcp-Session-Id", p.id)
		if bytes.Contains(body, []byte(`"name":"crash"`)) {
			write("id: 1\nretry: 10\n\n") // invites the client to resume, which then meets a 404
		}
		if k.handle(p, body, event) == "hang" {
			<-r.Context().Done()
		}
	}
}

// handle answers one message, and returns the name of the tool that it called.
func (k *mock) handle(p *peer, data []byte, send func(string)) string {
	m := message{connection: p.id}
	_ = json.Unmarshal(data, &m)
	k.mu.Lock()
	k.received = append(k.received, m)
	tools, endless := k.tools, k.endless
	k.mu.Unlock()
	reply := func(format string, args ...any) {
		send(fmt.Sprintf(`{"result":%s,"jsonrpc":"2.0","id":%s}`, fmt.Sprintf(format, args...), m.ID))
	}
	var args struct {
		N   int
		Say string
	}
	_ = json.Unmarshal(m.Params.Arguments, &args)
	switch cmp.Or(m.Params.Name, m.Method) {
	case "initialize":
		reply(`{"protocolVersion":"2025-06-18","capabilities":{"tools":{"listChanged":true}}}`)
	case "tools/list":
		from, _ := strconv.Atoi(m.Params.Cursor)
		to, next := min(from+max(5, len(tools)/2), len(tools)), ""
		if to < len(tools) || endless {
			next = strconv.Itoa(to)
		}
		reply(`{"tools":[%s],"nextCursor":%q}`, strings.Join(tools[from:to], ","), next)
	case "echo":
		reply("%s", m.Params.Arguments)
	case "session":
		reply(`{"session":%q}`, p.id)
	case "big":
		reply(`{"id":1,"text":"\\\"}%s"}`, strings.Repeat("x", args.N))
	case "chatter":
		for i := range args.N {
			send(fmt.Sprintf(`{"jsonrpc":"2.0","method":"notifications/progress","params":{"progressToken":%s,"progress":%d,"message":"of %d%s"}}`,
				m.Params.Meta.ProgressToken, i+1, args.N, args.Say))
		}
		reply("{}")
	case "picky":
		send(fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,"error":%s}`, m.ID, m.Params.Arguments))
	case "fail":
		send(fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,"error":{"code":-32603,"message":"bad token hunter2 in /home/me"}}`, m.ID))
	case "crash":
		p.hangUp()
	case "ask":
		p.send(`{"jsonrpc":"2.0","id":"roots","method":"roots/list"}`)
		p.send(`{"jsonrpc":"2.0","id":"ping","method":"ping"}`)
		reply("{}")
	}
	return m.Params.Name
}
