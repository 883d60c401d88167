package config

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/gofrs/flock"

	"github.com/iris-teams/iris/internal/atomicfile"
	"github.com/iris-teams/iris/internal/problem"
	"github.com/iris-teams/iris/pkg/certs"
)

const editLockWait = 10 * time.Second

// TeamEdit is what the command line can set on a team. Its strings are stored
// as text: a "${X}" in one is not a reference.
type TeamEdit struct {
	Path, Remote, ClaudePath, Description, Color string
	IdleTimeout                                  Duration
	AllowTools, AllowTargets                     []string
}

// AddTeam adds a team. The error is a Conflict if name already means one, even
// as a short name, whose meaning the new team would change in every rule.
//
// Like every edit, it keeps the file's comments, layout, encoding and ${VAR}s,
// and writes nothing unless the result loads.
func AddTeam(path, home, name string, t TeamEdit) error {
	if err := ValidTeamName(name); err != nil {
		return err
	}
	return edit(path, home, func(root *node) (*node, error) {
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
	return editTeam(path, home, name, func(root *node, name string) (*node, error) {
		return root.with(nil, "teams", name), nil
	})
}

// EnableReverseMCP gives a team a door, leaving its rules as they are.
func EnableReverseMCP(path, home, name string) error {
	return editTeam(path, home, name, func(root *node, name string) (*node, error) {
		return root.with(nodeOf(reflect.ValueOf(true)), "teams", name, "enableReverseMcp"), nil
	})
}

// SetCertFingerprint pins a team to a certificate.
func SetCertFingerprint(path, home, name, fingerprint string) error {
	canonical, err := certs.ParseFingerprint(fingerprint)
	if err != nil {
		return problem.New(problem.Invalid, "%v", err)
	}
	return editTeam(path, home, name, func(root *node, name string) (*node, error) {
		return root.with(textNode(canonical), "teams", name, "reverseMcpCertFingerprint"), nil
	})
}

// SetEntry adds or replaces an entry of a top-level section such as "upstreams".
// The value is written by its yaml tags, and its strings as they are: a "${X}"
// in one is a reference, which keeps a secret out of the file.
func SetEntry(path, home, section, name string, value any) error {
	return edit(path, home, func(root *node) (*node, error) {
		return root.with(nodeOf(reflect.ValueOf(value)), section, name), nil
	})
}

// RemoveEntry removes an entry of a top-level section, or returns a NotFound error.
func RemoveEntry(path, home, section, name string) error {
	return edit(path, home, func(root *node) (*node, error) {
		if root.get(section, name) == nil {
			return nil, problem.New(problem.NotFound, "there is no %q in %s", name, section).WithHint("look for its name in %s", path)
		}
		return root.with(nil, section, name), nil
	})
}

func (t TeamEdit) apply(root *node, name string) (*node, error) {
	team := root.get("teams", name)
	if team == nil {
		team = &node{kind: mapNode}
	}
	for _, f := range [][2]string{
		{"remote", t.Remote}, {"path", t.Path}, {"claudePath", t.ClaudePath}, {"description", t.Description}, {"color", t.Color},
	} {
		if !utf8.ValidString(f[1]) {
			return nil, problem.New(problem.Invalid, "the %s is not UTF-8 text", f[0]).WithHint("check the terminal's encoding")
		}
		if f[1] != "" {
			team = team.with(textNode(EscapeReferences(f[1])), f[0])
		}
	}
	if t.IdleTimeout != 0 {
		team = team.with(nodeOf(reflect.ValueOf(t.IdleTimeout)), "idleTimeout")
	}
	if len(t.AllowTools)+len(t.AllowTargets) > 0 {
		team = team.with(nodeOf(reflect.ValueOf(true)), "enableReverseMcp")
	}
	team = allow(allow(team, "allowedTools", t.AllowTools), "allowedTargets", t.AllowTargets)
	return root.with(team, "teams", name), nil
}

// allow adds to one of a team's allow lists the patterns that it lacks.
func allow(team *node, list string, patterns []string) *node {
	for _, pattern := range patterns {
		var items []entry
		if have := team.get("reverseMcpPermissions", list); have != nil && have.text != "" {
			items = []entry{{value: have}}
		} else if have != nil {
			items = slices.Clone(have.entries)
		}
		item := textNode(EscapeReferences(pattern))
		if !slices.ContainsFunc(items, func(e entry) bool { return equal(e.value, item) }) {
			team = team.with(&node{kind: listNode, entries: append(items, entry{value: item})}, "reverseMcpPermissions", list)
		}
	}
	return team
}

// teamIn is Config.Resolve for a file that may not load.
func teamIn(root *node, name string) (string, error) {
	for _, full := range []string{name, teamPrefix + name} {
		if root.get("teams", full) != nil {
			return full, nil
		}
	}
	return "", problem.New(problem.NotFound, "there is no team %q", name).WithHint(`"iris team list" shows the teams`)
}

func editTeam(path, home, name string, change func(root *node, name string) (*node, error)) error {
	return edit(path, home, func(root *node) (*node, error) {
		name, err := teamIn(root, name)
		if err != nil {
			return nil, err
		}
		return change(root, name)
	})
}

// edit makes the file say what change returns. Only the result has to be valid,
// so an edit can remove what is broken.
func edit(path, home string, change func(root *node) (*node, error)) error {
	return updateFile(path, home, func(data []byte) ([]byte, error) {
		doc, enc, err := parseFile(data, path)
		if err == nil && doc.text == "" && strings.EqualFold(filepath.Ext(path), ".json") {
			doc, _, err = parseFile([]byte("{}\n"), path)
		}
		if err != nil {
			return nil, err
		}
		want, err := change(doc.root)
		if err != nil {
			return nil, err
		}
		if equal(doc.root, want) {
			return data, nil
		}
		doc, f := doc.rewrite(want)
		if f != nil {
			return nil, f.in(path)
		}
		changed := enc.encode(doc.text)
		_, err = Parse(changed, path, home)
		if r, refused := errors.AsType[*refusal](err); refused {
			if _, already := Parse(data, path, home); already == nil { // so its line is one that will never be written
				return nil, problem.New(problem.Invalid, "the config is unchanged: %s", r.flaws[0].cause).WithHint("%s", r.flaws[0].hint)
			}
		}
		return changed, err
	})
}

// updateFile passes the file's content through change, while no other iris
// process of this home does the same.
func updateFile(path, home string, change func(data []byte) ([]byte, error)) error {
	cannot := func(err error) error {
		return problem.Private(problem.Internal, "cannot change the config: %w", err).
			WithHint("check that %s and its folder are writable and that the disk has room", path)
	}
	if err := os.MkdirAll(home, 0o700); err != nil {
		return cannot(err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), editLockWait)
	defer cancel()
	lock := flock.New(filepath.Join(home, ".config.lock"))
	if _, err := lock.TryLockContext(ctx, 5*time.Millisecond); err != nil {
		return cannot(err)
	}
	defer func() { _ = lock.Unlock() }()

	before, err := readFile(path)
	if err != nil {
		return err
	}
	after, err := change(before)
	if err != nil || slices.Equal(before, after) {
		return err
	}
	if err := writeThroughLinks(path, after); err != nil {
		return cannot(err)
	}
	return nil
}

// writeThroughLinks replaces the file that path leads to, keeping its mode.
func writeThroughLinks(path string, data []byte) error {
	target, _ := followLinks(path)
	mode := fs.FileMode(0o600)
	if info, err := os.Stat(target); err == nil {
		// A rename would go through where a write is refused.
		if mode = info.Mode().Perm(); mode&0o200 == 0 || !info.Mode().IsRegular() {
			return errors.New("the file is read-only")
		}
	}
	if err := os.MkdirAll(filepath.Dir(target), 0o700); err != nil {
		return err
	}
	return atomicfile.Write(target, data, mode)
}

// followLinks returns where path leads, whether or not anything is there, and
// the symlinks on the way. Unlike filepath.EvalSymlinks, it follows a dangling link.
func followLinks(path string) (target string, links []string) {
	const maxLinks = 40
	var follow func(path string) string
	follow = func(path string) string {
		dir := filepath.Dir(path)
		if dir == path {
			return path
		}
		dir = follow(dir)
		path = filepath.Join(dir, filepath.Base(path))
		next, err := os.Readlink(path)
		if err != nil || len(links) == maxLinks {
			return path
		}
		links = append(links, path)
		if !filepath.IsAbs(next) {
			next = filepath.Join(dir, next)
		}
		return follow(filepath.Clean(next))
	}
	if abs, err := filepath.Abs(path); err == nil {
		path = abs
	}
	target = follow(path)
	return target, links
}
