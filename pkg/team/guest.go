package team

import (
	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/claude"
)

const guestNotice = "this conversation started afresh, because its caller is a guest and Claude's history held the user's private instructions"

// chooseSession fills in the session that a process is to start with. Claude keeps
// the instructions that it loaded in its transcript, so a guest can't resume a
// session that was ever run for anyone else. It needs m.mu.
func (c *conversation) chooseSession(o *claude.Options) {
	if o.Guest && !c.guestOnly && (c.spoken || c.forkOf != "") {
		c.beginAfresh(guestNotice)
	}
	if c.guestOnly = o.Guest; c.spoken {
		c.forkOf = ""
	}
	o.SessionID, o.Resume, o.ForkOf = c.sessionID, c.spoken, c.forkOf
}

// beginAfresh gives the conversation a Claude session with no history. It needs m.mu.
func (c *conversation) beginAfresh(notice string) {
	c.sessionID, c.spoken, c.forkOf, c.notice = uuid.NewString(), false, "", notice
}

// dropPlugin handles a start that failed because managed policy forbids a guest's
// plugin, and reports whether that was the cause. A Claude without the plugin is used
// only if the user has no hooks.
func (c *conversation) dropPlugin(err error) bool {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	c.noPlugin = claude.PluginForbidden(err.Error())
	return c.noPlugin
}
