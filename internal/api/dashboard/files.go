package dashboard

import (
	"embed"
	"net/http"
	"path"

	"github.com/iris-teams/iris/internal/base/problem"
)

//go:embed web
var web embed.FS

// policy lets the page load only its own files and call only its own origin.
// Its blob: images are the previews of files, which it fetches with its token.
// With no Trusted Types policy allowed, no string can become markup or script.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// contentType does not ask package mime, whose answers depend on the machine.
func contentType(name string) string {
	switch path.Ext(name) {
	case ".html":
		return "text/html; charset=utf-8"
	case ".css":
		return "text/css; charset=utf-8"
	case ".js":
		return "text/javascript; charset=utf-8"
	case ".svg":
		return "image/svg+xml"
	}
	return "application/octet-stream"
}

// serveFile needs no login: the files are the same for everyone, and hold no data.
func (d *Dashboard) serveFile(w http.ResponseWriter, r *http.Request) error {
	if err := d.Gate.Precheck(w.Header(), r, d.precheck); err != nil {
		return err
	}
	name := r.URL.Path
	if fixed := d.Auth.RedirectURI(); fixed != nil && name == fixed.Path && name != callbackPath {
		http.Redirect(w, r, callbackPath+"?"+r.URL.RawQuery, http.StatusSeeOther)
		return nil
	}
	if name == "/" || name == callbackPath {
		name = "/index.html"
	}
	content, err := web.ReadFile("web" + name)
	if err != nil || !isRead(r) {
		return problem.New(problem.NotFound, "there is no such page; the dashboard is at /")
	}
	h := w.Header()
	h.Set("Content-Type", contentType(name))
	h.Set("Content-Security-Policy", policy)
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
	_, _ = w.Write(content)
	return nil
}
