package wire_test

import (
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"
)

func TestAClientImportsNoServer(t *testing.T) {
	allowed := []string{
		"internal/api/apiclient", "internal/api/bridge", "internal/wire",
		"internal/guard/consent", "internal/guard/shape", "internal/host/changes",
		"internal/observe/events", "internal/observe/health", "pkg/access",
	}
	out, err := exec.Command("go", "list", "-deps", ".", "../api/apiclient", "../api/bridge").Output()
	if err != nil {
		t.Fatal(err)
	}
	for dep := range strings.FieldsSeq(string(out)) {
		own, isOwn := strings.CutPrefix(dep, "github.com/iris-teams/iris/")
		isServer := isOwn && path.Dir(own) != "internal/base" && !slices.Contains(allowed, own)
		if isServer || dep == "database/sql" {
			t.Errorf("a client imports %s", dep)
		}
	}
}
