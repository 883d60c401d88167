package door

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/migrations"
	"github.com/iris-teams/iris/pkg/keystore"
	"github.com/iris-teams/iris/pkg/team"
)

const name = "team-alpha"

var (
	must       = testbed.Must
	errAborted = errors.New("the door gave no answer")
)

// rig is one team's Site. Its door answers with the caller's binding, or with why it is refused.
type rig struct {
	*Doors
	t         *testing.T
	site      *Site
	config    atomic.Pointer[config.Config]
	removeKey func(context.Context) error
}

func newRig(t *testing.T, settings config.Team) *rig {
	home := t.TempDir()
	db, err := store.Open(t.Context(), filepath.Join(home, "iris.db"), migrations.State)
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	secrets, err := keystore.Open(t.Context(), home, keystore.File, keystore.Options{})
	must(t, err)
	registry, err := trust.Open(t.Context(), db, secrets, home)
	must(t, err)
	r := &rig{t: t}
	r.config.Store(config.Default(home))
	r.configure(settings)
	r.Doors = New(Options{Config: r.config.Load, Trust: registry, Certificate: trust.NewCertificate(registry, home), Handler: r.handler})
	_, err = r.Certificate.Load(r.Config().Settings)
	must(t, err)
	r.site = r.NewSite(name, settings.Place())
	r.open(r.site)
	return r
}

func (r *rig) configure(settings config.Team) {
	cfg := *r.config.Load()
	cfg.Teams = map[string]config.Team{name: settings}
	r.config.Store(&cfg)
}

func (r *rig) handler(name string) (http.Handler, error) {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		b, _, err := r.Authenticate(name, request)
		if err != nil {
			w.WriteHeader(http.StatusUnauthorized)
			_, _ = io.WriteString(w, err.Error())
			return
		}
		_, _ = io.WriteString(w, b.ID)
	}), nil
}

func listen(t *testing.T) net.Listener {
	l, err := net.Listen("tcp4", "127.0.0.1:0")
	must(t, err)
	return l
}

func (r *rig) open(s *Site) {
	_, err := s.Open(listen(r.t))
	must(r.t, err)
	r.t.Cleanup(func() { s.TakeDoor().Close() })
}

// caller is a process, with what it has been handed.
type caller struct {
	*Client
	url, key, bindingID string
	roots               *x509.CertPool
	certificates        []tls.Certificate
}

func newBinding() team.Binding {
	return team.Binding{ID: uuid.NewString(), Conversation: team.ID{Team: name}}
}

// start takes a Client through the steps of a wake.
func (r *rig) start() caller {
	c := caller{Client: r.site.NewClient(newBinding(), Given{}), roots: x509.NewCertPool()}
	own, err := c.IssueCredentials(r.Config().Teams[name], r.removeKey)
	must(r.t, err)
	if own != nil {
		pair, err := tls.X509KeyPair(own, own)
		must(r.t, err)
		c.certificates = []tls.Certificate{pair}
	}
	c.roots.AppendCertsFromPEM(c.ChooseCertificates())
	if !c.Bind() {
		r.t.Fatal("a new process was not bound")
	}
	issued, err := c.Issue(r.t.Context())
	must(r.t, err)
	c.url = issued.URL
	c.key = issued.Headers[trust.KeyHeader]
	c.bindingID = issued.Headers[trust.BindingHeader]
	return c
}

func (r *rig) post(c caller, body string) string {
	transport := &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: c.roots, Certificates: c.certificates}}
	request, err := http.NewRequestWithContext(r.t.Context(), http.MethodPost, c.url, strings.NewReader(body))
	must(r.t, err)
	request.Header.Set(trust.KeyHeader, c.key)
	request.Header.Set(trust.BindingHeader, c.bindingID)
	response, err := transport.RoundTrip(request)
	if err != nil {
		return errAborted.Error()
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	must(r.t, err)
	return string(answer)
}

// want checks that a request is refused with why, or taken for c's own if that is nil.
func (r *rig) want(c caller, body string, why error) {
	r.t.Helper()
	want := c.binding.ID
	if why != nil {
		want = why.Error()
	}
	if got := r.post(c, body); got != want {
		r.t.Errorf("the door says %q, want %q", got, want)
	}
}

func TestSecurityADoorNeedsTheKeyAndALiveBinding(t *testing.T) {
	r := newRig(t, config.Team{})
	c := r.start()
	r.want(c, "", nil)
	wrongKey := c
	wrongKey.key = "a guess"
	r.want(wrongKey, "", trust.ErrBadKey)
	wrongBinding := c
	wrongBinding.bindingID = uuid.NewString()
	r.want(wrongBinding, "", trust.ErrWrongBinding)
	c.Unbind(false)
	r.want(c, "", trust.ErrWrongBinding)
}

func TestSecurityADoorIsDeafOnceItsTeamHasMoved(t *testing.T) {
	r := newRig(t, config.Team{})
	c := r.start()
	r.configure(config.Team{Remote: "ssh elsewhere", EnableReverseMCP: new(true)})
	r.want(c, "", errAborted)
	if _, err := c.Issue(t.Context()); err == nil || c.Needs() != team.NeedsRestart {
		t.Errorf("a process on the old host is issued a door with %v, and needs %v", err, c.Needs())
	}
}

func TestSecurityADoorThatMayNotOpenClosesItsListener(t *testing.T) {
	for what, spoil := range map[string]func(*rig){
		"no handler": func(r *rig) { r.Handler = func(string) (http.Handler, error) { return nil, net.ErrClosed } },
		"withdrawn":  func(r *rig) { r.Trust.Withdraw(name, trust.Disable) },
	} {
		r := newRig(t, config.Team{})
		r.site.TakeDoor().Close()
		spoil(r)
		l := listen(t)
		if opened, _ := r.site.Open(l); opened || r.site.Port() != 0 || !errors.Is(l.Close(), net.ErrClosed) {
			t.Errorf("%s: the door or its listener is open", what)
		}
	}
}

func TestSecurityADetachedProcessCallsOnlyWhileItIsAttached(t *testing.T) {
	r := newRig(t, config.Team{})
	c := r.start()
	c.NoteHandover()
	given := c.Given()
	c.Unbind(true)
	r.want(c, "", errAborted)

	c.Client = r.site.NewClient(newBinding(), given) // it goes on presenting its first binding
	if !c.Rebind() || !c.KeepCredentials(t.Context()) {
		t.Fatal("it has lost its door")
	}
	wrongKey := c
	wrongKey.key = "a guess"
	r.want(wrongKey, "", trust.ErrBadKey)
	if c.Accepted() {
		t.Error("a refusal counts as accepted")
	}
	r.want(c, "", nil)
	if !c.Accepted() {
		t.Error("an answer does not count as accepted")
	}
	c.Unbind(false)
	r.want(c, "", trust.ErrWrongBinding)
}

func TestSecurityATokenIsForOneProcessAtOneDoor(t *testing.T) {
	r := newRig(t, config.Team{TokenTTL: config.Duration(time.Hour)})
	c := r.start()
	r.want(c, "", nil)

	borrower := r.start()
	borrower.key = c.key
	r.want(borrower, "", trust.ErrWrongBinding)

	second := r.NewSite(name, r.site.place)
	r.open(second)
	elsewhere := c
	elsewhere.url = fmt.Sprintf("https://127.0.0.1:%d/mcp", second.Port())
	r.want(elsewhere, "", trust.ErrWrongBinding)

	var err error
	c.key, err = r.Trust.KeyFor(t.Context(), name, c.bindingID)
	must(t, err)
	r.want(c, "", trust.ErrBadKey)
}

func TestSecurityAnExpiredTokenMakesEachAnnouncedCallOnce(t *testing.T) {
	const handshake = `{"method":"tools/list"}`
	call := func(id string) string {
		return fmt.Sprintf(`{"method":"tools/call","params":{"_meta":{"claudecode/toolUseId":%q}}}`, id)
	}
	r := newRig(t, config.Team{TokenTTL: config.Duration(time.Nanosecond)})
	c := r.start()
	r.want(c, handshake, errTokenExpired)
	r.want(c, call("one"), errTokenExpired)
	c.Calling("one")
	r.want(c, handshake, nil)
	r.want(c, `{"method":"prompts/get"}`, errTokenExpired)
	r.want(c, call("two"), errTokenExpired)
	r.want(c, call("one"), nil)
	r.want(c, call("one"), errTokenExpired)
	if need := c.Needs(); need != team.NeedsDoor {
		t.Errorf("it needs %v", need)
	}
}

func TestSecurityAClientCertificateCountsOnceItsKeyHasLeftTheHost(t *testing.T) {
	r := newRig(t, config.Team{MTLS: true})
	var removals atomic.Int32
	r.removeKey = func(context.Context) error {
		if removals.Add(1) == 1 {
			return errors.New("the host is busy")
		}
		return nil
	}
	c := r.start()
	for _, certificates := range [][]tls.Certificate{nil, r.start().certificates} {
		impostor := c
		impostor.certificates = certificates
		r.want(impostor, "", errClientCertificate)
	}
	if got := r.post(c, ""); got == c.bindingID {
		t.Error("a request was served while the key was still on the host")
	}
	r.want(c, "", nil)
	r.want(c, "", nil)
	if n := removals.Load(); n != 2 {
		t.Errorf("the key's removal was tried %d times", n)
	}
}

func TestADoorKeepsItsCertificateWhileAProcessTrustsNoOther(t *testing.T) {
	r := newRig(t, config.Team{})
	old := r.start()
	must(t, r.Certificate.Regenerate(r.Config()))
	recent := r.start()
	r.want(old, "", nil)
	r.want(recent, "", nil)
	if old.Needs() != team.NeedsRestart || recent.Needs() != team.NeedsNothing {
		t.Errorf("the old process needs %v, and the recent one %v", old.Needs(), recent.Needs())
	}
	old.Unbind(false)
	r.want(old, "", errAborted) // it does not trust the new certificate
	r.want(recent, "", nil)
}
