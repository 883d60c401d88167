// Package child prepares the programs that iris starts on this machine: their shell,
// their environment, and what they must not inherit.
package child

import (
	"os"
	"slices"
	"strings"

	"github.com/iris-teams/iris/pkg/keystore"
)

// TeamVariable is set, to the team's name, for every Claude that iris starts.
const TeamVariable = "IRIS_TEAM"

// Environment is this process's environment without what unlocks the keystore. It is
// for every command that may lead to a Claude.
func Environment() []string { return slices.DeleteFunc(os.Environ(), unlocksKeystore) }

// unlocksKeystore reports whether an entry of the environment holds a secret that
// unlocks the keystore.
func unlocksKeystore(entry string) bool {
	name, _, _ := strings.Cut(entry, "=")
	return name == keystore.EncryptionKeyVariable || name == keystore.PINVariable
}
