// Package claudeconf adds an MCP server to Claude Code's user config and takes
// it out again. The file holds the user's account and history as well, so every
// byte outside that one entry stays as it was.
package claudeconf

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"time"

	"github.com/tailscale/hujson"

	"github.com/iris-teams/iris/internal/base/atomicfile"
	"github.com/iris-teams/iris/internal/base/problem"
)

const (
	serversKey = "mcpServers"
	bom        = "\ufeff"
	// staleLock is the age at which a lock's holder counts as dead.
	staleLock = 10 * time.Second
)

// Server is a stdio MCP server.
type Server struct {
	Type    string            `json:"type"`
	Command string            `json:"command"`
	Args    []string          `json:"args"`
	Env     map[string]string `json:"env,omitempty"`
}

// Change is what became of the entry.
type Change string

// The changes.
const (
	Unchanged Change = "unchanged"
	Added     Change = "added"
	Replaced  Change = "replaced"
	Removed   Change = "removed"
)

// Path returns the file that Claude Code reads its user's servers from.
func Path() (string, error) {
	dir := os.Getenv("CLAUDE_CONFIG_DIR")
	home, err := os.UserHomeDir()
	if dir == "" && err != nil {
		return "", problem.Private(problem.Invalid, "cannot find Claude's config: %w", err).WithHint("set HOME or CLAUDE_CONFIG_DIR")
	}
	// Claude Code prefers the file's older name where that exists.
	older := filepath.Join(cmp.Or(dir, filepath.Join(home, ".claude")), ".config.json")
	if _, err := os.Stat(older); err == nil {
		return filepath.Abs(older)
	}
	return filepath.Abs(filepath.Join(cmp.Or(dir, home), ".claude.json"))
}

// Register makes name mean server. It creates the file if there is none.
func Register(path, name string, server Server) (Change, error) {
	entry, err := json.Marshal(server)
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o700)
	}
	if err != nil {
		return Unchanged, err
	}
	return edit(path, func(root *hujson.Object) Change {
		if find(root, serversKey) == nil {
			add(root, serversKey, &hujson.Object{})
		}
		servers := find(root, serversKey).Value.(*hujson.Object)
		switch old := find(servers, name); {
		case old == nil:
			add(servers, name, hujson.Literal(entry))
			return Added
		case sameJSON(old.Pack(), entry):
			return Unchanged
		default:
			old.Value = hujson.Literal(entry)
			return Replaced
		}
	})
}

// Unregister removes name, if it is there.
func Unregister(path, name string) (Change, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return Unchanged, nil
	}
	return edit(path, func(root *hujson.Object) Change {
		if servers := find(root, serversKey); servers != nil && remove(servers.Value.(*hujson.Object), name) {
			return Removed
		}
		return Unchanged
	})
}

// edit applies change to the file, under Claude Code's lock. If the root that change
// is given has servers, they are an object.
func edit(path string, change func(root *hujson.Object) Change) (Change, error) {
	unlock, err := lock(path)
	if err != nil {
		return Unchanged, err
	}
	defer unlock()
	target, data, mode, err := read(path)
	if err != nil {
		return Unchanged, problem.Private(problem.Unavailable, "cannot read Claude's config: %w", err).WithHint("check %s, and what it links to", path)
	}
	text := bytes.TrimPrefix(data, []byte(bom))
	tree, err := parse(text)
	if err != nil {
		return Unchanged, problem.Private(problem.Invalid, "%s is damaged, and was left as it is: %w", path, err).
			WithHint("repair it, or restore one of Claude's backups, then try again")
	}
	made := change(tree.Value.(*hujson.Object))
	if made == Unchanged {
		return made, nil
	}
	return made, atomicfile.Write(target, slices.Concat(data[:len(data)-len(text)], tree.Pack()), mode)
}

// read returns the file's content and its real path. Dotfile managers make the file
// a symbolic link, and writing to the link's own path would replace the link.
func read(path string) (target string, data []byte, mode fs.FileMode, err error) {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return path, []byte("{}\n"), 0o600, nil
	}
	if target, err = filepath.EvalSymlinks(path); err != nil {
		return "", nil, 0, err
	}
	info, err := os.Stat(target)
	if err != nil {
		return "", nil, 0, err
	}
	data, err = os.ReadFile(target)
	return target, data, info.Mode().Perm(), err
}

// lock takes the lock that a running Claude Code holds while it saves: a folder
// beside the file.
func lock(path string) (unlock func(), err error) {
	dir := path + ".lock"
	for deadline := time.Now().Add(2 * staleLock); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if err := os.Mkdir(dir, 0o700); err == nil {
			return func() { _ = os.Remove(dir) }, nil
		} else if !errors.Is(err, fs.ErrExist) {
			return nil, problem.Private(problem.Unavailable, "cannot change Claude's config: %w", err).WithHint("check that %s is writable", filepath.Dir(path))
		}
		if info, err := os.Lstat(dir); err == nil && info.IsDir() && time.Since(info.ModTime()) > staleLock {
			_ = os.Remove(dir)
		}
	}
	return nil, problem.Private(problem.Conflict, "Claude's config stays locked").WithHint("close Claude Code, or remove %s", dir)
}

func parse(text []byte) (hujson.Value, error) {
	// hujson would let comments pass, which Claude Code does not.
	if err := json.Unmarshal(text, new(json.RawMessage)); err != nil {
		return hujson.Value{}, err
	}
	tree, err := hujson.Parse(text)
	if err != nil {
		return tree, err
	}
	root, ok := tree.Value.(*hujson.Object)
	if !ok {
		return tree, errors.New("it is not a JSON object")
	}
	if servers := find(root, serversKey); servers != nil && servers.Value.Kind() != '{' {
		return tree, errors.New(serversKey + " is not an object")
	}
	return tree, nil
}

func named(m hujson.ObjectMember, name string) bool {
	return m.Name.Value.(hujson.Literal).String() == name
}

// find returns the last member of that name, which is the one that counts.
func find(o *hujson.Object, name string) *hujson.Value {
	for i, m := range slices.Backward(o.Members) {
		if named(m, name) {
			return &o.Members[i].Value
		}
	}
	return nil
}

// add indents a member like the one before it.
func add(o *hujson.Object, name string, value hujson.ValueTrimmed) {
	m := hujson.ObjectMember{Name: hujson.Value{Value: hujson.String(name)}, Value: hujson.Value{Value: value}}
	if n := len(o.Members); n > 0 {
		m.Name.BeforeExtra, m.Value.BeforeExtra = o.Members[n-1].Name.BeforeExtra, o.Members[n-1].Value.BeforeExtra
	}
	o.Members = append(o.Members, m)
}

func remove(o *hujson.Object, name string) bool {
	before := len(o.Members)
	o.Members = slices.DeleteFunc(o.Members, func(m hujson.ObjectMember) bool { return named(m, name) })
	if n := len(o.Members); n > 0 { // hujson writes a trailing comma if the last value has space after it
		last := &o.Members[n-1].Value
		o.AfterExtra, last.AfterExtra = slices.Concat(last.AfterExtra, o.AfterExtra), nil
	}
	return len(o.Members) < before
}

func sameJSON(a, b []byte) bool {
	var x, y any
	return json.Unmarshal(a, &x) == nil && json.Unmarshal(b, &y) == nil && reflect.DeepEqual(x, y)
}
