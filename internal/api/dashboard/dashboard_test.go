package dashboard

import (
	"context"
	"io/fs"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iris-teams/iris/internal/base/browser"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

func TestALinksPageEndsWithIt(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	for name, end := range map[string]func(l *Links, secret string){
		"spent":   func(l *Links, secret string) { l.spend(secret) },
		"expired": func(*Links, string) { time.Sleep(linkLifetime) },
		"closed":  func(l *Links, _ string) { l.Close() },
	} {
		synctest.Test(t, func(t *testing.T) {
			links := NewLinks()
			defer links.Close()
			link := links.Issue("http://127.0.0.1:3100")
			cmd, err := browser.Command(link)
			if err != nil {
				t.Fatal(err)
			}
			exists := func() bool {
				synctest.Wait()
				_, err := os.Stat(cmd.Args[len(cmd.Args)-1])
				return err == nil
			}
			before := exists()
			_, secret, _ := strings.Cut(link, "#link=")
			end(links, secret)
			if !before || exists() {
				t.Errorf("%s: the page should last exactly as long as the link", name)
			}
		})
	}
}

func TestSecurityLinksExpire(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	synctest.Test(t, func(t *testing.T) {
		links := NewLinks()
		defer links.Close()
		_, early, _ := strings.Cut(links.Issue("http://127.0.0.1:3100"), "http://127.0.0.1:3100/#link=")
		_, late, _ := strings.Cut(links.Issue("https://desk.example:3100"), "https://desk.example:3100/#link=")
		time.Sleep(linkLifetime - time.Second)
		if _, ok := links.secrets.take(early); !ok {
			t.Error("a fresh link was refused")
		}
		if _, ok := links.secrets.get(late); !ok {
			t.Error("spending one link spent another")
		}
		time.Sleep(time.Second)
		if _, ok := links.secrets.take(late); ok {
			t.Error("an expired link was accepted")
		}
	})
}

func TestFullSecretTableDropsItsOldest(t *testing.T) {
	var dropped []int
	v := secretTable[int]{limit: 3, dropped: func(n int) { dropped = append(dropped, n) }}
	var secrets []string
	for n := range 5 {
		secrets = append(secrets, v.put(n, time.Hour))
	}
	if !slices.Equal(dropped, []int{0, 1}) {
		t.Errorf("dropped %v", dropped)
	}
	for n, secret := range secrets {
		if got, ok := v.get(secret); ok != (n >= 2) || (ok && got != n) {
			t.Errorf("secret %d gives %d, %t", n, got, ok)
		}
	}
}

func TestSecurityPlainHTTPIsForLoopbackOnly(t *testing.T) {
	cfg := &config.Config{Dashboard: config.Dashboard{Host: "desk.example"}}
	d := &Dashboard{Options: Options{Config: func() *config.Config { return cfg }}}
	for peer, allowed := range map[string]bool{"127.0.0.1:9": true, "[::1]:9": true, "192.0.2.7:9": false, "": false} {
		r := httptest.NewRequest("GET", "http://desk.example:3100/", nil)
		r.RemoteAddr = peer
		r.Header.Set("X-Forwarded-For", "127.0.0.1")
		if err := d.precheck(r); (err == nil) != allowed {
			t.Errorf("peer %q: %v", peer, err)
		}
	}
}

func TestSecurityAStreamEndsWhenItsHostIsNoLongerAllowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var cfg atomic.Pointer[config.Config]
		cfg.Store(&config.Config{Dashboard: config.Dashboard{Host: "desk.example"}})
		d := &Dashboard{Options: Options{Config: cfg.Load}}
		r := httptest.NewRequest("GET", "http://desk.example:3100/api/events", nil)
		r.RemoteAddr = "127.0.0.1:9"
		stream, end := context.WithCancelCause(t.Context())
		go d.repeatPrecheck(stream, r, end)
		if time.Sleep(time.Minute); stream.Err() != nil {
			t.Fatalf("an allowed stream ended: %v", context.Cause(stream))
		}
		cfg.Store(&config.Config{})
		if time.Sleep(6 * time.Second); problem.KindOf(context.Cause(stream)) != problem.Forbidden {
			t.Fatalf("the stream's state is %v", context.Cause(stream))
		}
	})
}

// Not every browser enforces Trusted Types.
func TestSecurityPageHasNoMarkupSinks(t *testing.T) {
	sink := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|document\.write|srcdoc|\beval\(|new Function`)
	err := fs.WalkDir(web, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := web.ReadFile(name)
		if found := sink.Find(content); found != nil {
			t.Errorf("%s uses %s", name, found)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
