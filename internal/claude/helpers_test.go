package claude

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

var must = testbed.Must

func contains(t testing.TB, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("got %.500q, want it to contain %q", got, want)
	}
}
