package script

import (
	"maps"
	"slices"
	"strings"
)

// Account is what an account has in a terminal. Its zero value changes nothing.
type Account struct {
	// Path is the terminal's PATH and then whatever else a plain command's has, or "" if
	// it is not known.
	Path string
	// Claude is the program that an alias of that name stands for, or "". It may begin with "~/".
	Claude string
}

// export returns /bin/sh commands that set the account's PATH, and then a team's env.
//
// In a value, $HOME, $PATH and a leading ~ mean the host's. In a list of folders,
// whose name ends in PATH, so does a ~ after a colon. Every other $ is text, since
// values hold passwords.
func (a Account) export(env map[string]string) string {
	var script string
	if a.Path != "" {
		script = "export " + Quote("PATH="+a.Path) + "\n"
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
			parts[i] = quoteValue(part)
		}
		script += " " + Quote(name+"=") + strings.Join(parts, ":")
	}
	return script + "\n"
}

// quoteValue quotes a value for the shell, all but its references to the host.
func quoteValue(value string) string {
	if value == "~" || strings.HasPrefix(value, "~/") {
		value = "$HOME" + value[1:]
	}
	pieces := strings.Split(value, "$")
	out := Quote(pieces[0])
	for _, piece := range pieces[1:] {
		rest := strings.TrimLeft(piece, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_")
		if name := piece[:len(piece)-len(rest)]; name == "HOME" || name == "PATH" {
			out += `"$` + name + `"` + Quote(rest)
		} else {
			out += Quote("$" + piece)
		}
	}
	return out
}
