package ops

import (
	"testing"

	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

func TestSecurityDenyingAToolDeniesItsAliases(t *testing.T) {
	aliases := 0
	for _, spec := range wire.All() {
		aliases += len(spec.Aliases)
		for _, name := range spec.Names() {
			rules := access.Rules{AllowedTools: []string{"*", name}, DeniedTools: []string{spec.Name}}
			if access.Decide([]access.Member{{Name: "inanna", Rules: rules}}, access.Request{Tool: name}).Allowed {
				t.Errorf("a team that is denied %s may call %s; add it to deniedWith in pkg/access", spec.Name, name)
			}
		}
	}
	if aliases == 0 {
		t.Fatal("the table has no aliases")
	}
}
