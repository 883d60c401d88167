package policy

import (
	"context"
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// untrustedCallers returns the remote callers that the answering team has not listed
// in trustedCallers. If there are any, the conversation is a guest's.
func (p *Conversations) untrustedCallers(id team.ID) []string {
	trusted := p.Config().Teams[id.Team].TrustedCallers
	return slices.DeleteFunc(access.ParseChain(id.Caller), func(name string) bool {
		_, listed := access.Match(trusted, name)
		return listed || !p.isRemote(name)
	})
}

// IsGuest implements team.Config.
func (p *Conversations) IsGuest(id team.ID) bool { return len(p.untrustedCallers(id)) > 0 }

// judgeTimeout is how long a host may take to list what is private in a team's folder.
const judgeTimeout = 30 * time.Second

// Screen implements team.Approver. A guest's Claude may call iris, and read the
// project's source and its own saved results. Any other tool use must be asked about.
func (p *Conversations) Screen(ctx context.Context, use team.ToolUse) claude.Screening {
	if !p.IsGuest(use.Conversation) || builtins[use.Name] == harmless {
		return claude.Screening{}
	}
	if tool, ok := strings.CutPrefix(use.Name, "mcp__iris__"); ok {
		// One of the user's own MCP servers can have such a name too: "iris", if
		// this Claude has no door, or a longer one such as "iris__x".
		return claude.Screening{Ask: !p.Hosts.HasDoor(use.Binding) || !p.isIrisTool(tool)}
	}
	path, ok := readPath(use.Name, use.Input)
	if !ok || isSavedResult(path, use.SavedResults) {
		return claude.Screening{Ask: !ok}
	}
	ctx, cancel := context.WithTimeout(ctx, judgeTimeout)
	defer cancel()
	verdict := p.Hosts.Judge(ctx, use.Conversation.Team, p.Folder(use.Conversation), use.Cwd, path)
	switch {
	case verdict.Missing: // Claude would suggest a similar name, which may be a private one
		return claude.Screening{Refusal: "there is no such file or folder"}
	case use.Name == "Read" && verdict.Private != "":
		return claude.Screening{Ask: true, Concern: "the path is " + verdict.Private, Unload: verdict.NoInstructions}
	case use.Name == "Read":
		return claude.Screening{Unload: verdict.NoInstructions}
	case verdict.Private != "":
		return claude.Screening{Ask: true, Concern: "the path is " + verdict.Private + "; a search that you allow leaves out nothing, not even credentials"}
	}
	return claude.Screening{Hide: verdict.Below}
}

// PermitSending returns an error unless a conversation's Claude may send a file of its
// project. A guest's needs the approval that reading the file by any of those paths would.
func (p *Conversations) PermitSending(ctx context.Context, use team.ToolUse, paths ...string) error {
	read := use
	read.Name = "Read"
	for _, path := range paths {
		read.Input, _ = json.Marshal(map[string]string{"file_path": path}) // strings always encode
		screening := p.Screen(ctx, read)
		if screening.Refusal != "" {
			return problem.New(problem.Invalid, "%s", screening.Refusal)
		}
		if screening.Ask {
			use.Concern = screening.Concern
			_, err := p.Decide(ctx, team.PermissionRequest{ToolUse: use})
			return err
		}
	}
	return nil
}

var savedResultName = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[/\\]\w[\w.-]*$`) })

// isSavedResult reports whether path is the folder of saved results, or a file
// directly in it under a name such as Claude gives them.
func isSavedResult(path, folder string) bool {
	name, under := strings.CutPrefix(path, folder)
	return folder != "" && under && (name == "" || savedResultName().MatchString(name))
}

// isIrisTool reports whether what follows "mcp__iris__" is a tool that iris
// serves, and not the rest of another server's name with one of its tools.
func (p *Conversations) isIrisTool(tool string) bool {
	_, lent := p.Upstreams.Lookup(tool)
	return lent || tool == "permissions__approve" || !strings.Contains("_"+tool, "__")
}
