package config

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
)

func TestSecurityUpstreamSettings(t *testing.T) {
	const address = "http://127.0.0.1:9/mcp"
	node := Upstream{Command: "node"}
	for _, c := range []struct {
		name string
		u    Upstream
		want string
	}{
		{"my_notes-2", node, ""},
		{"a", Upstream{Command: "~/My Tools/server", Cwd: "~/x", Args: []string{"a; b"}}, ""},
		{"a", Upstream{URL: address, Transport: "sse", Headers: map[string]string{"X-Key": "hunter2"}}, ""},
		{"a", Upstream{Command: "node", AllowedExecutables: []string{"node"}}, ""},
		{"a", Upstream{Command: "node", PassEnv: []string{"DISPLAY"}, Roots: []string{"~/notes"}}, ""},
		{"a", Upstream{URL: address, OAuth: &UpstreamOAuth{ClientID: "me", ClientSecret: "hunter2", Scopes: []string{"a:b"}, CallbackPort: 8080}}, ""},
		{"a", Upstream{Command: "node", PassEnv: []string{"A=hunter2"}}, "cannot name a variable"},
		{"a", Upstream{Command: "node", PassEnv: []string{""}}, "cannot name a variable"},
		{"a", Upstream{URL: address, PassEnv: []string{"A"}}, "only to a command"},
		{"a", Upstream{Command: "node", Roots: []string{"notes"}}, "absolute"},
		{"a", Upstream{URL: address, Transport: "sse", Roots: []string{"~"}}, "over sse"},
		{"a", Upstream{Command: "node", OAuth: &UpstreamOAuth{}}, "only to a url"},
		{"a", Upstream{URL: address, Headers: map[string]string{"authorization": "hunter2"}, OAuth: &UpstreamOAuth{}}, "no Authorization header"},
		{"a", Upstream{URL: address, OAuth: &UpstreamOAuth{ClientSecret: "hunter2"}}, "no client"},
		{"a", Upstream{URL: address, OAuth: &UpstreamOAuth{Scopes: []string{"a b"}}}, "scope"},
		{"a", Upstream{URL: address, OAuth: &UpstreamOAuth{CallbackPort: 70000}}, "70000"},
		{"a", Upstream{URL: address, OAuth: &UpstreamOAuth{MetadataURL: "hunter2"}}, "not an http"},
		{"a__b", node, "cannot name"},
		{"a_", node, "cannot name"},
		{"a.b", node, "cannot name"},
		{"", node, "cannot name"},
		{"a", Upstream{}, "neither"},
		{"a", Upstream{Command: "node", URL: address}, "both"},
		{"a", Upstream{Command: "node hunter2 | tee"}, "shell syntax '|'"},
		{"a", Upstream{Command: "$(hunter2)"}, "shell syntax"},
		{"a", Upstream{Command: "npx -y hunter2"}, "several words"},
		{"a", Upstream{Command: "/tmp/node", AllowedExecutables: []string{"node"}}, "allowedExecutables"},
		{"a", Upstream{Command: "node", AllowedExecutables: []string{}}, "allowedExecutables"},
		{"a", Upstream{Command: "node", Transport: "sse"}, "only stdio"},
		{"a", Upstream{Command: "node", Cwd: "here"}, "relative"},
		{"a", Upstream{Command: "node", Headers: map[string]string{"A": "b"}}, "only to a url"},
		{"a", Upstream{Command: "node", Env: map[string]string{"A=hunter2": ""}}, "variable"},
		{"a", Upstream{Command: "node", Timeout: -1}, "negative"},
		{"a", Upstream{Command: "node", MaxResultBytes: 5}, "out of range"},
		{"a", Upstream{URL: "file:///hunter2"}, "not an http"},
		{"a", Upstream{URL: address, Transport: "ws"}, "only http or sse"},
		{"a", Upstream{URL: address, Env: map[string]string{"A": "b"}}, "only to a command"},
		{"a", Upstream{URL: address, Headers: map[string]string{"A": "hunter2\r\nB: c"}}, "not valid"},
		{"a", Upstream{URL: address, Headers: map[string]string{"A: hunter2": ""}}, "not valid"},
		{"a", Upstream{URL: address, Headers: map[string]string{"Mcp-Session-Id": "x"}}, "itself"},
	} {
		switch err := c.u.Validate(c.name); {
		case (err == nil) != (c.want == ""):
			t.Errorf("%s %+v: got %v, want %q", c.name, c.u, err, c.want)
		case err != nil && (!strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") || problem.Hint(err) == ""):
			t.Errorf("%s %+v: got %v, want %q with a hint and no value", c.name, c.u, err, c.want)
		}
	}
}
