package sshhost

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"
)

// Proxy relays TCP to a Host, and delays or breaks the links on demand.
type Proxy struct {
	Port int // on 127.0.0.1

	host  *Host
	close func()

	mu      sync.Mutex
	target  *Host         // of new links
	flowing chan struct{} // closed unless black-holed
	links   map[*link]bool
	oneWay  time.Duration
}

// link is one relayed connection.
type link struct {
	cut      context.CancelFunc
	stranded bool // guarded by Proxy.mu
}

// Proxy starts a proxy in front of the host. It is closed with the host.
func (h *Host) Proxy() (*Proxy, error) {
	l, err := net.Listen("tcp", loopback(0))
	if err != nil {
		return nil, err
	}
	p := &Proxy{Port: portOf(l.Addr()), host: h, target: h, flowing: make(chan struct{}), links: map[*link]bool{}}
	close(p.flowing)
	p.close = acceptAll(l, p.relay)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.proxies = append(h.proxies, p)
	return p, nil
}

// WriteClient is Host.WriteClient for connecting through the proxy.
func (p *Proxy) WriteClient(home, alias string) (remote string, err error) {
	return p.host.writeClient(home, alias, p.Port)
}

// Delay makes each round trip take that much longer, as over a real distance. It
// does not limit bandwidth, or delay TCP's own handshake and acknowledgements.
func (p *Proxy) Delay(roundTrip time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.oneWay = roundTrip / 2
}

// Connections returns how many links are open.
func (p *Proxy) Connections() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.links)
}

// Blackhole holds back everything until Resume, on old links and new: data,
// and also the news that one end has closed.
func (p *Proxy) Blackhole() {
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case <-p.flowing:
		p.flowing = make(chan struct{})
	default:
	}
}

// Resume delivers what Blackhole held back, and lets traffic flow again.
func (p *Proxy) Resume() {
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case <-p.flowing:
	default:
		close(p.flowing)
	}
}

// Strand silences the present links for good, while new ones work, as when a
// laptop wakes on another network. The host never learns that the client has
// gone, so it keeps the old commands and forwarded ports.
func (p *Proxy) Strand() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		l.stranded = true
	}
}

// Divert leads new links to another host.
func (p *Proxy) Divert(h *Host) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.target = h
}

// Cut closes both ends of the present links. New ones work.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		l.cut()
	}
}

func (p *Proxy) relay(ctx context.Context, client net.Conn) {
	p.mu.Lock()
	target := p.target
	p.mu.Unlock()
	server, err := net.Dial("tcp", target.Addr())
	if err != nil {
		return
	}
	ctx, cut := context.WithCancel(ctx)
	l := &link{cut: cut}
	p.mu.Lock()
	p.links[l] = true
	p.mu.Unlock()

	var copies sync.WaitGroup
	copies.Go(func() { p.copy(ctx, l, server, client) })
	copies.Go(func() { p.copy(ctx, l, client, server) })
	<-ctx.Done()
	_, _ = client.Close(), server.Close()
	copies.Wait()

	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.links, l)
}

// chunk is the result of one read, on its way to the other end.
type chunk struct {
	data []byte
	last bool
	due  time.Time
}

// copy relays one direction of a link. It reads on while earlier chunks are delayed.
func (p *Proxy) copy(ctx context.Context, l *link, to, from net.Conn) {
	defer l.cut()
	underWay := make(chan chunk, 64)
	go p.read(ctx, from, underWay) // ends when relay closes from
	for c := range underWay {
		time.Sleep(time.Until(c.due))
		if !p.await(ctx, l) {
			return
		}
		if _, err := to.Write(c.data); err != nil || c.last {
			return
		}
	}
}

func (p *Proxy) read(ctx context.Context, from net.Conn, underWay chan<- chunk) {
	defer close(underWay)
	buf := make([]byte, 32<<10)
	for last := false; !last; {
		n, err := from.Read(buf)
		last = err != nil
		p.mu.Lock()
		due := time.Now().Add(p.oneWay)
		p.mu.Unlock()
		select {
		case underWay <- chunk{slices.Clone(buf[:n]), last, due}:
		case <-ctx.Done():
			return
		}
	}
}

// await waits until l may carry traffic, and returns false if it is cut first.
func (p *Proxy) await(ctx context.Context, l *link) bool {
	p.mu.Lock()
	flowing := p.flowing
	p.mu.Unlock()
	select {
	case <-flowing:
	case <-ctx.Done():
	}
	p.mu.Lock()
	stranded := l.stranded
	p.mu.Unlock()
	if stranded {
		<-ctx.Done()
	}
	return ctx.Err() == nil
}
