package main

import (
	"net/http"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/wire"
)

type fixedAnswer http.Response

func (a *fixedAnswer) RoundTrip(*http.Request) (*http.Response, error) {
	return (*http.Response)(a), nil
}

func TestVersionCheckWarnsOnceOfAnotherDaemon(t *testing.T) {
	for _, c := range []struct {
		status                     int
		contentType, version, want string
	}{
		{200, "application/json", "v2", ""},
		{200, "application/json", "v1", "version v1, but this command is v2"},
		{200, "text/plain", "", "older than this command"},
		{404, "application/json", "", "older than this command"},
		{431, "text/plain; charset=utf-8", "", ""},
	} {
		var said []string
		check := versionCheck{
			next: &fixedAnswer{StatusCode: c.status, Header: http.Header{"Content-Type": {c.contentType}, wire.VersionHeader: {c.version}}},
			own:  "v2", warn: func(cause, _ string) { said = append(said, cause) },
		}
		for range 2 {
			if _, err := check.RoundTrip(nil); err != nil {
				t.Fatal(err)
			}
		}
		if len(said) != min(len(c.want), 1) || !strings.Contains(strings.Join(said, ""), c.want) {
			t.Errorf("%+v: said %q", c, said)
		}
	}
}
