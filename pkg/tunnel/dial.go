package tunnel

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
)

const (
	maxJumps      = 8
	maxHandshakes = 4 // servers drop connections when many are yet to log in
)

// Dial connects to remote, which is written as for Parse, and logs in. It follows
// ssh_config, taking "~" to be $HOME. ctx bounds only the dial. At most four
// handshakes with one host and port run at once; the rest wait.
//
// Where its own login fails and ssh has an open ControlMaster for the host, the
// Client works through that. A changed host key is refused even then.
func Dial(ctx context.Context, remote string, opts Options) (*Client, error) {
	t, err := resolveRemote(ctx, remote, opts)
	if err != nil {
		return nil, err
	}
	c, err := t.connect(ctx, 0)
	if err != nil {
		return nil, err
	}
	c.pool = newPool(c)
	if t.loginFailure != nil {
		c.pool.pauseDials(t.loginFailure)
	}
	c.startKeepAlive()
	return c, nil
}

func resolveRemote(ctx context.Context, remote string, opts Options) (*target, error) {
	dest, given, err := parseRemote(remote)
	if err != nil {
		return nil, err
	}
	extra, err := opts.options()
	if err != nil {
		return nil, err
	}
	return resolve(ctx, dest.Host, append(given, extra...), opts)
}

// connect logs in to t, or failing that joins its ControlMaster.
func (t *target) connect(ctx context.Context, depth int) (*Client, error) {
	if t.opts.CheckAddress != nil {
		return t.connectChecked(ctx, depth)
	}
	c, err := t.connectOwn(ctx, depth)
	e, failed := errors.AsType[*Error](err)
	if !failed || ctx.Err() != nil || e.Kind == ChangedHostKey || e.Kind == UnknownHost && t.strict() {
		return c, err
	}
	if shared, ok := t.joinMaster(ctx); ok {
		t.loginFailure = err
		return shared, nil
	}
	return nil, err
}

// connectOwn logs in to t, through its jump hosts if it has any.
func (t *target) connectOwn(ctx context.Context, depth int) (*Client, error) {
	// If the team's own settings name a key file, it is probably the right key, so
	// files are offered first. Otherwise the order is that of ssh. If the host hangs
	// up after too many keys, the opposite order is tried.
	filesFirst := slices.ContainsFunc(t.given, func(o option) bool { return o.key == "identityfile" })
	keys := &keyring{target: t, filesFirst: filesFirst}
	c, err := t.connectWith(ctx, depth, keys)
	if errors.Is(err, errTooManyKeys) && keys.orderMatters {
		return t.connectWith(ctx, depth, &keyring{target: t, filesFirst: !filesFirst})
	}
	return c, err
}

func (t *target) connectWith(ctx context.Context, depth int, keys *keyring) (*Client, error) {
	if t.openJump != nil {
		return t.login(ctx, nil, keys)
	}
	via, err := t.connectJump(ctx, depth)
	if err != nil {
		return nil, err
	}
	c, err := t.login(ctx, via, keys)
	if err != nil && via != nil {
		_ = via.Close()
	}
	return c, err
}

// connectJump logs in to the last of t's jump hosts, by way of the others. As
// with ssh, a jump host takes its settings from ssh_config, not from t's flags.
func (t *target) connectJump(ctx context.Context, depth int) (*Client, error) {
	jump, err := t.lastJump(ctx, depth)
	if jump == nil {
		return nil, err
	}
	return jump.connect(ctx, depth+1)
}

// lastJump resolves the host through which t is reached, or returns nil.
func (t *target) lastJump(ctx context.Context, depth int) (*target, error) {
	list := t.expand(t.config.get("proxyjump"))
	if list == "" {
		return nil, nil
	}
	if depth == maxJumps {
		return nil, newError(BadTarget, "the way to %s has more than %d jump hosts", t.alias, maxJumps).
			withHint(`if a jump host's own ProxyJump leads back to it, give it "ProxyJump none"`)
	}
	last := strings.LastIndexByte(list, ',')
	host, given, err := parseHop(list[last+1:])
	if err != nil {
		return nil, err
	}
	if last >= 0 {
		given = append(given, option{"proxyjump", list[:last]})
	}
	if i := slices.IndexFunc(t.given, func(o option) bool { return o.key == configFileKey }); i >= 0 {
		given = append(given, t.given[i])
	}
	return resolve(ctx, host, given, Options{
		Passphrase: t.opts.Passphrase, AgentSocket: t.opts.AgentSocket, ConnectTimeout: t.givenTimeout, confirm: t.opts.confirm,
	})
}

var handshakes handshakeLimiter

// handshakeLimiter admits maxHandshakes callers at a time for each address.
type handshakeLimiter struct {
	mu        sync.Mutex
	byAddress map[string]*addressSlots
}

type addressSlots struct {
	slots chan struct{}
	users int
}

func (s *handshakeLimiter) acquire(ctx context.Context, addr string) (free func(), err error) {
	s.mu.Lock()
	if s.byAddress == nil {
		s.byAddress = map[string]*addressSlots{}
	}
	l := s.byAddress[addr]
	if l == nil {
		l = &addressSlots{slots: make(chan struct{}, maxHandshakes)}
		s.byAddress[addr] = l
	}
	l.users++
	s.mu.Unlock()

	leave := func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if l.users--; l.users == 0 {
			delete(s.byAddress, addr)
		}
	}
	select {
	case l.slots <- struct{}{}:
		return func() { <-l.slots; leave() }, nil
	case <-ctx.Done():
		leave()
		return nil, context.Cause(ctx)
	}
}
