package configedit

import (
	"slices"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/config/document"
	"github.com/iris-teams/iris/pkg/certs"
)

// TeamEdit is what the command line can set on a team. Its strings are stored
// as text: a "${X}" in one is not a reference.
type TeamEdit struct {
	Path, Remote, ClaudePath, Description, Color string
	IdleTimeout                                  config.Duration
	AllowTools, AllowTargets                     []string
}

// AddTeam adds a team. The error is a Conflict if name already means one, even
// as a short name, whose meaning the new team would change in every rule.
func AddTeam(path, home, name string, t TeamEdit) error {
	if err := config.ValidTeamName(name); err != nil {
		return err
	}
	return edit(path, home, func(root *document.Node) (*document.Node, error) {
		if existing, err := teamIn(root, name); err == nil {
			return nil, problem.New(problem.Conflict, "there is already a team %s", existing).
				WithHint(`choose another name, or change that team by giving these flags to "iris team wake %s"`, existing)
		}
		return t.apply(root, name)
	})
}

// UpdateTeam sets t's non-zero fields on a team and adds to its allow lists. It
// writes nothing if that changes nothing.
func UpdateTeam(path, home, name string, t TeamEdit) error {
	return editTeam(path, home, name, t.apply)
}

// RemoveTeam removes a team.
func RemoveTeam(path, home, name string) error {
	return editTeam(path, home, name, func(root *document.Node, name string) (*document.Node, error) {
		return root.With(nil, "teams", name), nil
	})
}

// EnableReverseMCP gives a team a door, leaving its rules as they are.
func EnableReverseMCP(path, home, name string) error {
	return editTeam(path, home, name, func(root *document.Node, name string) (*document.Node, error) {
		return root.With(config.Encode(true), "teams", name, "enableReverseMcp"), nil
	})
}

// SetCertFingerprint pins a team to a certificate.
func SetCertFingerprint(path, home, name, fingerprint string) error {
	canonical, err := certs.ParseFingerprint(fingerprint)
	if err != nil {
		return problem.New(problem.Invalid, "%v", err)
	}
	return editTeam(path, home, name, func(root *document.Node, name string) (*document.Node, error) {
		return root.With(document.Text(canonical), "teams", name, "reverseMcpCertFingerprint"), nil
	})
}

func (t TeamEdit) apply(root *document.Node, name string) (*document.Node, error) {
	team := root.Get("teams", name)
	if team == nil {
		team = &document.Node{Kind: document.Map}
	}
	for _, f := range [][2]string{
		{"remote", t.Remote}, {"path", t.Path}, {"claudePath", t.ClaudePath}, {"description", t.Description}, {"color", t.Color},
	} {
		if !utf8.ValidString(f[1]) {
			return nil, problem.New(problem.Invalid, "the %s is not UTF-8 text", f[0]).WithHint("check the terminal's encoding")
		}
		if f[1] != "" {
			team = team.With(document.Text(config.EscapeReferences(f[1])), f[0])
		}
	}
	if t.IdleTimeout != 0 {
		team = team.With(config.Encode(t.IdleTimeout), "idleTimeout")
	}
	if len(t.AllowTools)+len(t.AllowTargets) > 0 {
		team = team.With(config.Encode(true), "enableReverseMcp")
	}
	team = allow(allow(team, "allowedTools", t.AllowTools), "allowedTargets", t.AllowTargets)
	return root.With(team, "teams", name), nil
}

// allow adds to one of a team's allow lists the patterns that it lacks.
func allow(team *document.Node, list string, patterns []string) *document.Node {
	for _, pattern := range patterns {
		var items []document.Entry
		if have := team.Get("reverseMcpPermissions", list); have != nil && have.Text != "" {
			items = []document.Entry{{Value: have}}
		} else if have != nil {
			items = slices.Clone(have.Entries)
		}
		item := document.Text(config.EscapeReferences(pattern))
		if !slices.ContainsFunc(items, func(e document.Entry) bool { return document.Equal(e.Value, item) }) {
			team = team.With(&document.Node{Kind: document.List, Entries: append(items, document.Entry{Value: item})}, "reverseMcpPermissions", list)
		}
	}
	return team
}

// teamIn resolves a name as Config.Resolve does, but in a tree: the file may not load.
func teamIn(root *document.Node, name string) (string, error) {
	for _, full := range []string{name, config.TeamPrefix + name} {
		if root.Get("teams", full) != nil {
			return full, nil
		}
	}
	return "", problem.New(problem.NotFound, "there is no team %q", name).WithHint(`"iris team list" shows the teams`)
}

func editTeam(path, home, name string, change func(root *document.Node, name string) (*document.Node, error)) error {
	return edit(path, home, func(root *document.Node) (*document.Node, error) {
		name, err := teamIn(root, name)
		if err != nil {
			return nil, err
		}
		return change(root, name)
	})
}
