package main

import (
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/wire"
)

// warnOfOtherVersion has cmd say, once, if the daemon that answers it is of
// another version. An upgrade replaces the binary and leaves the old daemon
// running, without the new version's features and fixes. The version comes with
// each answer, so the check costs no request.
func (a *app) warnOfOtherVersion(cmd *cobra.Command) {
	endsTheDaemon := []string{"iris daemon stop", "iris daemon restart", "iris service install", "iris service uninstall"}
	if !slices.Contains(endsTheDaemon, cmd.CommandPath()) {
		a.client.HTTP.Transport = &versionCheck{next: a.client.HTTP.Transport, own: a.daemon.Version, warn: complain}
	}
}

type versionCheck struct {
	next http.RoundTripper
	own  string
	warn func(cause, hint string)
	once sync.Once
}

func (c *versionCheck) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := c.next.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	switch running := resp.Header.Get(wire.VersionHeader); {
	case running == c.own:
	case running != "":
		// Versions from "git describe" have no order, so either may be the newer.
		c.say("version "+running+", but this command is "+c.own, `if you have upgraded iris, run "iris daemon restart"`)
	case resp.StatusCode >= http.StatusBadRequest && strings.HasPrefix(resp.Header.Get("Content-Type"), "text/plain"):
		// net/http refused the request by itself, before iris could add the header.
	default: // the first release sends no version
		c.say("older than this command, which is version "+c.own, `run "iris daemon restart" to replace it`)
	}
	return resp, nil
}

func (c *versionCheck) say(what, hint string) {
	c.once.Do(func() { c.warn("warning: the running daemon is "+what, hint) })
}
