package e2e

import (
	"context"
	"fmt"
	"net/http"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/iris-teams/iris/e2e/rig"
)

func TestALentToolGetsItsArgumentsUnchanged(t *testing.T) {
	t.Parallel()
	r, notes := rig.New(t), startLender(t)
	notes.core.AddTool(mcp.NewTool("hex"), func(_ context.Context, call mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return mcp.NewToolResultText(fmt.Sprintf("%x", call.GetString("text", ""))), nil
	})
	r.Configure(rig.M{"upstreams": rig.M{"notes": rig.M{"url": notes.URL}}})
	r.Local("team-alpha")
	r.Run("upstream", "tools", "notes")
	door := r.Door("alpha")
	answer := door.Want(door.Call("notes__hex", `{"text":"12\u001f34\f\u001b"}`), http.StatusOK, `"31321f33340c1b"`)
	rig.Lacks(t, answer.Body, "stripped")
}
