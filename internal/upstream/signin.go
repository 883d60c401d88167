package upstream

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/upstream/oauth"
)

// loadTimeout is how long a change of config waits for the keystore. A login
// that is not read by then is read when its server asks for it.
const loadTimeout = time.Second

// accountFor returns the Account for an upstream, or nil if iris does not sign in to
// it. The Account is kept across changes of settings, because two Accounts would
// both try to use the one refresh token. The caller holds m.mu.
func (m *Manager) accountFor(name string, cfg config.Upstream) *oauth.Account {
	if !cfg.MaySignIn() {
		return nil
	}
	if m.accounts[name] == nil {
		m.accounts[name] = oauth.New(name, m.opts.Keystore)
	}
	m.accounts[name].Configure(cfg)
	return m.accounts[name]
}

func (m *Manager) allAccounts() []*oauth.Account {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Values(m.accounts))
}

func (m *Manager) loadLogins() {
	ctx, cancel := context.WithTimeout(m.ctx, loadTimeout)
	defer cancel()
	for _, account := range m.allAccounts() {
		if err := account.Load(ctx); err != nil {
			m.opts.Log.Warn().Err(err).Msg("cannot read the upstreams' logins yet")
			return
		}
	}
}

func (sv *server) login() (oauth.State, error) {
	if sv.account == nil {
		return oauth.Unused, nil
	}
	return sv.account.State()
}

// signsIn returns an upstream that has an Account.
func (m *Manager) signsIn(upstream string) (*server, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch sv := m.servers[upstream]; {
	case sv == nil:
		return nil, unknownUpstream(upstream)
	case sv.cfg.Command != "":
		return nil, problem.New(problem.Invalid, "upstream %s is a program, and only a url has a login", upstream).WithHint("give a program its secrets in env")
	case sv.account == nil:
		return nil, problem.New(problem.Invalid, "upstream %s has a fixed credential", upstream).
			WithHint("to sign in instead, remove its Authorization header, or the user name in its url")
	default:
		return sv, nil
	}
}

// BeginLogin starts a sign-in, and returns the address for the user's browser.
func (m *Manager) BeginLogin(ctx context.Context, upstream string) (string, error) {
	sv, err := m.signsIn(upstream)
	if err != nil {
		return "", err
	}
	address, err := sv.account.Begin(ctx)
	return address, sv.loginError(ctx, err)
}

// FinishLogin waits for the browser and stores the login. The upstream's
// connections end, since they may belong to another user of that server.
func (m *Manager) FinishLogin(ctx context.Context, upstream string) error {
	sv, err := m.signsIn(upstream)
	if err != nil {
		return err
	}
	if err := sv.account.Finish(ctx); err != nil {
		return sv.loginError(ctx, err)
	}
	m.startAfresh(upstream)
	return nil
}

func (sv *server) loginError(ctx context.Context, err error) error {
	if err == nil || ctx.Err() != nil {
		return err
	}
	kind := problem.KindOf(err)
	if kind == problem.Internal {
		kind = problem.Failed
	}
	return problem.Private(kind, "cannot sign in to upstream %s: %s", sv.name, sv.secrets.scrub(err.Error())).
		Saying("cannot sign in to upstream %s", sv.name).WithHint("%s", problem.Hint(err))
}

// Logout calls [oauth.Account.Logout], and ends the upstream's connections. The
// upstream need not be configured any longer.
func (m *Manager) Logout(ctx context.Context, upstream string) (had bool, unrevoked, err error) {
	m.mu.Lock()
	account, configured := m.accounts[upstream], m.servers[upstream] != nil
	m.mu.Unlock()
	if strings.Trim(upstream, nameAlphabet) != "" { // the name becomes part of a keystore entry's
		return false, nil, unknownUpstream(upstream)
	}
	if account == nil {
		account = oauth.New(upstream, m.opts.Keystore)
	}
	m.startAfresh(upstream) // now, since revoking may take a while
	if had, unrevoked, err = account.Logout(ctx); had {
		m.startAfresh(upstream)
	} else if err == nil && !configured {
		err = unknownUpstream(upstream)
	}
	return had, unrevoked, err
}

// startAfresh ends an upstream's connections, and forgets their failures.
func (m *Manager) startAfresh(upstream string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for s := range m.live {
		if s.server.name == upstream {
			s.end(errEnded)
		}
	}
	if sv := m.servers[upstream]; sv != nil {
		sv.starts, sv.lastError = retryState{}, ""
		clear(sv.crashes)
	}
}
