package script

import (
	"strings"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/host/child"
)

// Environment returns commands that set the variables which a launch would give the
// named team's Claude, apart from those for its door.
func (w Workplace) Environment(name string) string {
	return w.Account.export(w.Team.Env) + w.findClaude() +
		"unset " + strings.Join(claude.NestingVariables, " ") + "\n" +
		"export " + Quote(child.TeamVariable+"="+name) + "\n"
}

// OwnHandle defines the shell function own_handle, which prints the script's own Handle.
func (w Workplace) OwnHandle() string {
	machine := "machine=" // this machine is always the same one, whatever a network has named it
	if w.Team.IsRemote() {
		machine = "machine"
	}
	return stampFunc + machineFunc + `own_handle() { ` + machine + `; printf '%s %s %s:%s -\n' $$ $$ "$machine" "$(stamp $$)"; }` + "\n"
}

// Interrupt returns commands that signal a script which tidies up after itself, and wait
// for it. One that takes too long is killed with all that it has started. The commands
// exit unless they have seen it end.
func (h Handle) Interrupt() string {
	return h.define() + Functions("folder", "end") + h.checkMachine() + `if alive; then
	kill -s TERM "$pid"
	await_end || await_end || { kill_family "$pid"; kill -KILL "-$group"; await_end; } || exit 1
fi 2>/dev/null
`
}
