package policy

import (
	"fmt"
	"strings"
	"testing"

	"github.com/iris-teams/iris/pkg/access"
)

func TestSecurityEveryRemoteTeamOfAChainMustAllowFiles(t *testing.T) {
	p, _ := newPolicy(t)
	p.Config().Teams["inanna"].Permissions.AllowFiles = true
	for chain, refused := range map[string]string{
		"enki":              "", // it works for the operator
		"alpha beta":        "",
		"inanna alpha beta": "",
		"enki alpha beta":   "enki",
		"alpha enki beta":   "enki",
		"inanna alpha enki": "enki",
	} {
		err := p.MayPassFiles(access.Chain(strings.Fields(chain)))
		if (err == nil) != (refused == "") || !strings.HasPrefix(fmt.Sprint(err), refused) {
			t.Errorf("%s: got %v, want a refusal of %q", chain, err, refused)
		}
	}
}
