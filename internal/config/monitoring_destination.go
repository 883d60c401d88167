package config

import (
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
)

// The checks that alert channels and exports share. Their URLs and headers are
// credentials, so no message here quotes a value.

// destinationNames are the names taken so far in one list.
type destinationNames map[string]bool

// claim returns name or, when that is empty, the first free one of "slack",
// "slack-2" and so on.
func (taken destinationNames) claim(c *checker, key, name, kind string) string {
	switch {
	case name == "":
		name = kind
		for n := 2; taken[name]; n++ {
			name = fmt.Sprintf("%s-%d", kind, n)
		}
	case taken[name]:
		c.fail(key+".name", "give each its own name", "is already in use")
	case len(name) > 64 || !lettersDigitsOr(name, "._-"):
		c.fail(key+".name", "use up to 64 letters, digits, dots, dashes and underscores", "is not a valid name")
	}
	taken[name] = true
	return name
}

func checkDestinationURL(c *checker, key, raw string) {
	u, err := url.Parse(raw)
	switch {
	case raw == "":
		c.fail(key, "set it to an https:// address", "is required")
	case err != nil || u.Hostname() == "" || (u.Scheme != "https" && u.Scheme != "http"):
		c.fail(key, "write a whole address that starts with https://", "is not a valid URL")
	case u.Scheme == "http" && !destinationIsLoopback(u.Hostname()):
		c.fail(key, "use https://, with caFile for a private certificate authority", "plain http is allowed only to this machine")
	}
}

func checkDestinationHeaders(c *checker, key string, headers map[string]string) {
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		switch {
		case !isHeaderName(name):
			c.fail(key, "a name has no spaces or colons", "holds an invalid header name")
		case slices.Contains([]string{"host", "content-length", "transfer-encoding"}, strings.ToLower(name)):
			c.fail(key+"."+name, "remove it", "is set by iris")
		case !validDestinationHeaderValue(headers[name]):
			c.fail(key+"."+name, "look for a line break at its end", "holds a control character")
		}
	}
}

// destinationCAFile returns path with a leading ~ expanded.
func destinationCAFile(c *checker, key, path string) string {
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			path = filepath.Join(home, rest)
		}
	}
	if path != "" && !filepath.IsAbs(path) {
		c.fail(key, "start it with /, ~/ or ${IRIS_HOME}/", "must be an absolute path")
	}
	return path
}

func destinationIsLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && addr.IsLoopback()
}

func validDestinationHeaderValue(s string) bool { return !strings.ContainsFunc(s, unicode.IsControl) }
