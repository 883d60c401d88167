package main

import (
	"bytes"
	"cmp"
	"errors"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/config/configedit"
	"github.com/iris-teams/iris/internal/host/child"
	"github.com/iris-teams/iris/internal/terminal"
)

// editConfig opens a copy of the config in the user's editor, and replaces the
// config only once the copy is valid. The daemon therefore never sees a half-made
// edit. An edit that cannot be saved is kept in the copy.
func (a *app) editConfig() error {
	if err := a.otherConfig(a.ctx); err != nil {
		return err
	}
	path, home := a.daemon.ConfigPath, a.daemon.Home
	before, err := configedit.Read(path)
	if err != nil {
		return err
	}
	draft, err := writeDraft(home, filepath.Ext(path), before)
	if err != nil {
		return problem.Private(problem.Unavailable, "cannot make a copy to edit: %w", err).WithHint("check that %s is writable", home)
	}
	after, err := a.editUntilValid(draft, before)
	if err == nil {
		err = configedit.Replace(path, home, before, after)
	}
	if err != nil && !bytes.Equal(before, after) {
		return problem.Private(problem.Invalid, "nothing was saved: %w", err).WithHint("your edit is kept in %s", draft)
	}
	if err = errors.Join(err, os.Remove(draft)); err != nil {
		return err
	}
	if bytes.Equal(before, after) {
		terminal.Note("nothing was changed")
	}
	return a.checkConfig()
}

// writeDraft keeps the copy in the iris home, since the config may hold secrets.
func writeDraft(home, extension string, content []byte) (string, error) {
	if err := os.MkdirAll(home, 0o700); err != nil {
		return "", err
	}
	f, err := os.CreateTemp(home, "config-edit-*"+extension)
	if err != nil {
		return "", err
	}
	_, err = f.Write(content)
	return f.Name(), errors.Join(err, f.Close())
}

// editUntilValid returns what the draft holds, also with an error.
func (a *app) editUntilValid(draft string, before []byte) ([]byte, error) {
	for {
		failure := runEditor(draft)
		after, err := os.ReadFile(draft)
		if err = cmp.Or(failure, err); err != nil || bytes.Equal(before, after) {
			return after, err
		}
		if _, err = config.Parse(after, a.daemon.ConfigPath, a.daemon.Home); err == nil {
			return after, nil
		}
		for _, mistake := range config.Mistakes(err) {
			complain(mistake.Error(), problem.Hint(mistake))
		}
		if !atTerminal() || !a.confirm("Edit it again?", true) {
			return after, errors.New("the edit has mistakes")
		}
	}
}

// runEditor reads $VISUAL and $EDITOR as git does: as the start of a shell command.
func runEditor(file string) error {
	editor := cmp.Or(os.Getenv("VISUAL"), os.Getenv("EDITOR"))
	cmd := exec.Command("notepad", file)
	if editor != "" || runtime.GOOS != "windows" {
		if editor == "" && !atTerminal() {
			return problem.New(problem.Invalid, "there is no terminal for an editor").WithHint("set EDITOR to one that needs none")
		}
		editor = cmp.Or(editor, usualEditor())
		var err error
		if cmd, err = child.Shell(editor + ` "$IRIS_DRAFT"`); err != nil {
			return err
		}
		cmd.Env = append(cmd.Environ(), "IRIS_DRAFT="+file)
	}
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	signal.Notify(make(chan os.Signal, 1), os.Interrupt) // Ctrl-C is the editor's now
	if err := cmd.Run(); err != nil {
		return problem.Private(problem.Failed, "the editor %s failed: %w", cmp.Or(editor, "notepad"), err).WithHint("set EDITOR to the editor that you use")
	}
	return nil
}

func usualEditor() string {
	for _, name := range []string{"editor", "nano"} {
		if _, err := exec.LookPath(name); err == nil {
			return name
		}
	}
	return "vi"
}
