package loginshell

import (
	"maps"
	"slices"
	"strings"
)

// Export returns /bin/sh commands that set the account's PATH, and then a team's env.
//
// In a value, $HOME, $PATH and a leading ~ mean the host's. In a list of folders,
// whose name ends in PATH, so does a ~ after a colon. Every other $ is text, since
// values hold passwords.
func (a Answer) Export(env map[string]string) string {
	var script string
	if a.Path != "" {
		script = "export " + quote("PATH="+a.Path) + "\n"
	}
	if len(env) == 0 {
		return script
	}
	// One command, so that each value is expanded before any is set.
	script += "export"
	for _, name := range slices.Sorted(maps.Keys(env)) {
		parts := []string{env[name]}
		if strings.HasSuffix(name, "PATH") {
			parts = strings.Split(env[name], ":")
		}
		for i, part := range parts {
			parts[i] = word(part)
		}
		script += " " + quote(name+"=") + strings.Join(parts, ":")
	}
	return script + "\n"
}

// word quotes a value for the shell, all but its references to the host.
func word(value string) string {
	if value == "~" || strings.HasPrefix(value, "~/") {
		value = "$HOME" + value[1:]
	}
	pieces := strings.Split(value, "$")
	out := quote(pieces[0])
	for _, piece := range pieces[1:] {
		rest := strings.TrimLeft(piece, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_")
		if name := piece[:len(piece)-len(rest)]; name == "HOME" || name == "PATH" {
			out += `"$` + name + `"` + quote(rest)
		} else {
			out += quote("$" + piece)
		}
	}
	return out
}

func quote(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }
