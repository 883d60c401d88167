package oidc

import (
	"context"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/iris-teams/iris/internal/testbed"
)

// Login goes from authURL through the provider's form without a browser. The
// user gets those of the requested scopes that are listed here. It returns the
// callback URL, with its code and state, and does not visit it.
func (p *Provider) Login(t testing.TB, authURL, user string, scopes ...string) *url.URL {
	t.Helper()
	jar, err := cookiejar.New(nil)
	must(t, err)
	client := &http.Client{Jar: jar, Timeout: testbed.Patience, CheckRedirect: func(next *http.Request, _ []*http.Request) error {
		if "http://"+next.URL.Host != p.Issuer {
			return http.ErrUseLastResponse
		}
		return nil
	}}
	finish := func(resp *http.Response, err error) *http.Response {
		t.Helper()
		must(t, err)
		defer func() { _ = resp.Body.Close() }()
		if body, _ := io.ReadAll(resp.Body); resp.StatusCode >= http.StatusBadRequest {
			t.Fatalf("oidc-provider answered %s: %s", resp.Status, body)
		}
		return resp
	}
	resp := finish(client.Get(authURL))
	if resp.StatusCode == http.StatusOK {
		resp = finish(client.PostForm(resp.Request.URL.String(), url.Values{"user": {user}, "scopes": {strings.Join(scopes, " ")}}))
	}
	callback, err := resp.Location()
	must(t, err)
	return callback
}

// SignIn does what Login does, in a browser that is on its way to the
// provider's form. The browser then goes on to the callback. The user's email
// is USER@example.com.
func SignIn(user string, scopes ...string) chromedp.Action[chromedp.Void] {
	return chromedp.Steps(
		chromedp.WaitVisible(chromedp.CSS("#sign-in")),
		chromedp.SetValue(chromedp.CSS("#user"), user),
		chromedp.SetValue(chromedp.CSS("#scopes"), strings.Join(scopes, " ")),
		chromedp.Click(chromedp.CSS("#sign-in")),
	)
}

// NewBrowser returns a context for chromedp: a headless Chromium with a scratch
// profile that can resolve no name but localhost. It ends with the test.
// chromedp turns the sandbox off only for root, who could not start it otherwise.
func NewBrowser(t testing.TB) context.Context {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testbed.Need(t, "chromium")), chromedp.DisableGPU,
		chromedp.Env("HOME="+t.TempDir()), chromedp.WSURLReadTimeout(testbed.Patience),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-proxy-server", true),
	)
	ctx, cancel := context.WithTimeout(context.Background(), 3*testbed.Patience)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return ctx
}
