package oauth

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

const (
	// renewalPause is the wait after a renewal that failed, or whose token the server
	// refused too.
	renewalPause = 5 * time.Second
	// savePause is the wait between attempts to store tokens after the keystore has
	// failed.
	savePause = time.Minute
	// tokensRemembered is how many recent secrets Secrets returns.
	tokensRemembered = 8
)

// State says whether an Account has a working login.
type State string

// The states of an Account.
const (
	Unused    State = ""           // there is no login, and the server has asked for none
	Needed    State = "needed"     // the server asks for a login, and there is none
	SignedIn  State = "signed-in"  // there is a login, which worked when last used
	Lapsed    State = "lapsed"     // the login has expired, or was revoked
	TooNarrow State = "too-narrow" // the server has asked for scopes that the login lacks
)

// Account is the login to one upstream. It is safe for concurrent use.
type Account struct {
	name  string
	store store

	// changing is held while the stored login is read, renewed or replaced, so
	// that a slow renewal cannot undo a logout. It is taken before mu.
	changing sync.Mutex

	mu       sync.Mutex
	cfg      config.Upstream
	stored   *login // nil if there is none
	loaded   bool   // stored is what the keystore holds, or newer
	refused  bool   // the server has answered 401, and accepted nothing since
	wanted   []string
	recent   []string // tokens, newest last
	attempt  *attempt
	renewal  chan struct{} // closed when the renewal under way ends
	failure  error         // of the last renewal
	notUntil time.Time     // no renewal begins before this
	unsaved  error         // why the keystore lacks the newest tokens
	saveAt   time.Time
}

// New returns the Account of the upstream with that name. Configure must follow.
func New(name string, keys Keystore) *Account { return &Account{name: name, store: store{keys, name}} }

// Configure gives the Account its upstream's settings. A login that was made
// for another address or client is kept, and not used.
func (a *Account) Configure(cfg config.Upstream) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if audienceOf(cfg) != audienceOf(a.cfg) {
		a.refused, a.wanted = false, nil
		a.abandonAttempt()
	}
	a.cfg = cfg
}

// Load reads the stored login, unless that has been done.
func (a *Account) Load(ctx context.Context) error {
	if a.isLoaded() {
		return nil
	}
	a.changing.Lock()
	defer a.changing.Unlock()
	if a.isLoaded() {
		return nil
	}
	stored, err := a.store.load(ctx)
	if err == nil {
		a.adopt(stored)
	}
	return err
}

func (a *Account) isLoaded() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.loaded
}

// adopt puts l, which may be nil, in force.
func (a *Account) adopt(l *login) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.stored, a.loaded = l, true
	if l == nil {
		return
	}
	for _, secret := range []string{l.Client.Secret, l.Refresh, l.Access} {
		if secret != "" {
			a.recent = append(slices.DeleteFunc(a.recent, func(s string) bool { return s == secret }), secret)
		}
	}
	a.recent = a.recent[max(0, len(a.recent)-tokensRemembered):]
}

// current returns the login that fits the settings, or nil. It needs a.mu.
func (a *Account) current() *login {
	if a.stored == nil || a.stored.Audience != audienceOf(a.cfg) {
		return nil
	}
	return a.stored
}

// IsFor reports whether the stored login was made for those settings.
func (a *Account) IsFor(cfg config.Upstream) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.stored != nil && a.stored.Audience == audienceOf(cfg)
}

// Secrets returns the tokens in use and those just before them, for masking.
func (a *Account) Secrets() []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.recent)
}

// State returns how the Account stands, and what the user has to mend, if
// anything. It asks neither the keystore nor any server.
func (a *Account) State() (State, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch l := a.current(); {
	case l == nil && !a.refused:
		return Unused, nil
	case l == nil:
		return Needed, a.needed()
	case l.needsSignIn() || a.refused:
		return Lapsed, a.lapsed()
	case len(a.wanted) > 0:
		return TooNarrow, a.tooNarrow()
	case a.unsaved != nil:
		return SignedIn, problem.Private(problem.Unavailable, "the renewed login of upstream %s is not stored, and would end with the daemon: %w", a.name, a.unsaved)
	}
	return SignedIn, nil
}

// Token returns the access token to send, or "" if there is no login.
func (a *Account) Token(ctx context.Context) (string, error) {
	a.mu.Lock()
	l := a.current()
	retrySave := a.unsaved != nil && time.Now().After(a.saveAt)
	a.mu.Unlock()
	switch {
	case l == nil:
		return "", nil
	case l.needsSignIn():
		return "", a.lapsed()
	case !l.due() && !retrySave:
		return l.Access, nil
	}
	renewed, err := a.renew(ctx, l, l.due())
	if err != nil && !l.expired() && !errors.Is(err, errLapsed) {
		return l.Access, nil // it will serve until the authorization server is back
	}
	return renewed, err
}

// Replace returns a token to try in place of one that the server has answered
// with 401. The one refused may be "".
func (a *Account) Replace(ctx context.Context, refused string) (string, error) {
	if err := a.Load(ctx); err != nil {
		return "", problem.Private(problem.Failed, "cannot read the login of upstream %s: %w", a.name, err).
			Saying("upstream %s needs a login that iris cannot read now", a.name)
	}
	a.mu.Lock()
	l := a.current()
	a.mu.Unlock()
	switch {
	case l == nil:
		return "", a.Refused()
	case l.Access != refused:
		return a.Token(ctx)
	case l.Refresh == "":
		return "", a.Refused()
	}
	token, err := a.renew(ctx, l, true)
	if err == nil && token == refused {
		return "", a.Refused()
	}
	return token, err
}

// Refused records that the server has answered 401 and that there is no better token
// to try. It returns the error to report.
func (a *Account) Refused() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.refused = true; a.current() == nil {
		return a.needed()
	}
	if time.Now().After(a.notUntil) {
		a.notUntil = time.Now().Add(renewalPause)
	}
	return a.lapsed()
}

// Accepted notes that the server has served a request.
func (a *Account) Accepted() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.refused = false
}

// Forbidden reads the WWW-Authenticate headers of a 403. If they ask for more
// scopes, it keeps those for the next sign-in and returns an error that says so.
func (a *Account) Forbidden(headers []string) error {
	c := parseChallenge(headers)
	a.mu.Lock()
	defer a.mu.Unlock()
	if c.problem != "insufficient_scope" || len(c.scopes) == 0 || a.current() == nil {
		return nil
	}
	a.wanted = cleanScopes(a.wanted, c.scopes)
	return a.tooNarrow()
}

// Logout forgets the login, and then asks the authorization server to revoke
// it. had is false if there was none. unrevoked says why the tokens may still
// be good to whoever has copied them.
func (a *Account) Logout(ctx context.Context) (had bool, unrevoked, err error) {
	_ = a.Load(ctx) // a keystore that cannot be read fails below
	a.changing.Lock()
	a.mu.Lock()
	l, cfg := a.stored, a.cfg
	a.stored, a.loaded, a.refused, a.wanted, a.unsaved = nil, true, false, nil, nil
	a.abandonAttempt()
	a.mu.Unlock()
	err = a.store.remove(context.WithoutCancel(ctx))
	a.changing.Unlock()
	if err != nil {
		err = problem.Private(problem.Unavailable, "the login of upstream %s is out of use, but still stored, and would return with the next daemon: %w", a.name, err)
	}
	if l != nil && !l.Lapsed {
		unrevoked = l.revoke(ctx, cfg)
	}
	return l != nil, unrevoked, err
}

// Close abandons a sign-in, and waits for a renewal, whose tokens must not be lost.
func (a *Account) Close() {
	a.mu.Lock()
	a.abandonAttempt()
	renewal := a.renewal
	a.mu.Unlock()
	if renewal != nil {
		<-renewal
	}
}

var errLapsed = errors.New("has lapsed")

func (a *Account) command() string { return `"iris upstream login ` + a.name + `"` }

// The public words of these errors name the command too, so that a team can pass it on.

func (a *Account) needed() error {
	return problem.Private(problem.Failed, "upstream %s asks for a login", a.name).
		Saying("upstream %s asks for a login; the user has to run %s", a.name, a.command()).
		WithHint("run %s; if the server takes a fixed token instead, put that in the upstream's headers", a.command())
}

func (a *Account) lapsed() error {
	return problem.Private(problem.Failed, "the login of upstream %s %w", a.name, errLapsed).
		Saying("the login of upstream %s has lapsed; the user has to run %s", a.name, a.command()).WithHint("run %s", a.command())
}

// tooNarrow needs a.mu.
func (a *Account) tooNarrow() error {
	hint := "run " + a.command()
	if len(settingsOf(a.cfg).Scopes) > 0 {
		hint = fmt.Sprintf("add them to upstreams.%s.oauth.scopes, then %s", a.name, hint)
	}
	return problem.Private(problem.Failed, "upstream %s wants a login with the scopes %.300s", a.name, strings.Join(a.wanted, " ")).
		Saying("the login of upstream %s does not cover this; the user has to run %s", a.name, a.command()).WithHint("%s", hint)
}

func settingsOf(cfg config.Upstream) config.UpstreamOAuth {
	if cfg.OAuth == nil {
		return config.UpstreamOAuth{}
	}
	return *cfg.OAuth
}
