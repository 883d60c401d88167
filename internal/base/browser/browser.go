// Package browser sends the user's browser to a link that holds a secret.
//
// Every user of a machine can read a command line, so the link is in none. It is
// written to a page that only the user can read, and the browser opens that page,
// which sends it on. The page lies directly in the user's home, under a visible name:
// a browser from a snap can read neither hidden folders nor the system's /tmp.
package browser

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"html"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"time"
)

// longestUse is longer than any link is good for.
const longestUse = time.Hour

var pageName = regexp.MustCompile(`^iris-sign-in-[0-9a-f]{32}\.html$`)

const page = `<!doctype html>
<meta charset="utf-8">
<meta name="referrer" content="no-referrer">
<meta http-equiv="refresh" content="0; url=%[1]s">
<title>iris</title>
<a href="%[1]s">Continue to sign in</a>
`

// Open opens a link in the user's browser. Forget must follow, in this process or
// another, once the link is of no more use.
func Open(link string) error {
	cmd, err := Command(link)
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		Forget(link)
		return err
	}
	return cmd.Process.Release()
}

// Command is Open for a caller that starts the command itself.
func Command(link string) (*exec.Cmd, error) {
	// A page in a file must not be sent on to a script, or to another file.
	if u, err := url.Parse(link); err != nil || (u.Scheme != "http" && u.Scheme != "https") {
		return nil, errors.New("the link is not an http or https address")
	}
	path, err := pagePath(link)
	if err != nil {
		return nil, err
	}
	removeOldPages(filepath.Dir(path))
	if err := writePrivate(path, fmt.Sprintf(page, html.EscapeString(link))); err != nil {
		return nil, err
	}
	switch runtime.GOOS {
	case "darwin":
		return exec.Command("open", path), nil
	case "windows":
		return exec.Command("rundll32", "url.dll,FileProtocolHandler", path), nil
	}
	return exec.Command("xdg-open", path), nil
}

// Forget deletes a link's page, if it has one.
func Forget(link string) {
	if path, err := pagePath(link); err == nil {
		_ = os.Remove(path) // what stays is private, and a later Open removes it
	}
}

// pagePath names a page by its link's digest, so that whoever knows the link can
// delete it. A link's secret is too long to be guessed from that.
func pagePath(link string) (string, error) {
	home, err := os.UserHomeDir()
	if err != nil {
		return "", err
	}
	return filepath.Abs(filepath.Join(home, fmt.Sprintf("iris-sign-in-%.16x.html", sha256.Sum256([]byte(link)))))
}

// writePrivate writes a new file, once it has seen that no other user can read it.
func writePrivate(path, content string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	info, err := f.Stat()
	// Windows reports no such modes. There the file takes the home's own access list.
	if err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
		err = fmt.Errorf("%s cannot keep a file private", filepath.Dir(path))
	}
	if err == nil {
		_, err = f.WriteString(content)
	}
	err = errors.Join(err, f.Close())
	if err != nil {
		_ = os.Remove(path)
	}
	return err
}

// removeOldPages deletes the pages that a crash has left.
func removeOldPages(home string) {
	entries, _ := os.ReadDir(home)
	for _, entry := range entries {
		if !pageName.MatchString(entry.Name()) {
			continue
		}
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > longestUse {
			_ = os.Remove(filepath.Join(home, entry.Name()))
		}
	}
}
