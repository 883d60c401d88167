package rig

import (
	"encoding/json"
	"os/exec"
	"strconv"

	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/wire"
)

// Post sends a team a script without waiting, and returns the message's id.
func (r *Rig) Post(name string, steps ...string) string {
	r.T.Helper()
	return r.Run("team", "tell", "--async", name, model.Script(steps...))
}

// Ends waits for a message, which must end with that status.
func (r *Rig) Ends(messageID string, status wire.MessageStatus) (reply wire.Reply) {
	r.T.Helper()
	out := r.Try("team", "result", "--json", messageID)
	if json.Unmarshal([]byte(out.Stdout), &reply) != nil || reply.Status != status || (out.Code == 0) != (status == wire.Done) {
		r.T.Fatalf("want the message to be %s: %s", status, out)
	}
	return reply
}

// Reaches waits until n turns are at the step ":hold name".
func (r *Rig) Reaches(name string, n int) {
	r.T.Helper()
	testbed.Eventually(r.T, "turns to reach :hold "+name, func() bool { return r.Model.Holding(name) == n })
}

// Becomes waits until a team is awake, asleep or offline.
func (r *Rig) Becomes(name, status string) (t wire.TeamOverview) {
	r.T.Helper()
	testbed.Eventually(r.T, name+" to be "+status, func() bool { t = r.Team(name); return t.Status == status })
	return t
}

// NextApproval waits for a request to a person, and returns the oldest.
func (r *Rig) NextApproval() consent.Request {
	r.T.Helper()
	var list wire.ApprovalList
	testbed.Eventually(r.T, "a request for approval", func() bool {
		list = JSON[wire.ApprovalList](r, "approvals", "list")
		return len(list.Approvals) > 0
	})
	return list.Approvals[0]
}

// Equal fails the test unless got is want.
func Equal[T comparable](r *Rig, what string, got, want T) {
	r.T.Helper()
	if got != want {
		r.T.Fatalf("%s is %#v, want %#v", what, got, want)
	}
}

// SignalNamed is Signal for those, such as STOP and CONT, that not every
// system's syscall package has.
func (r *Rig) SignalNamed(pid int, name string) {
	r.T.Helper()
	Must(r.T, exec.Command("/bin/sh", "-c", `kill -s "$0" "$1"`, name, strconv.Itoa(pid)).Run())
}
