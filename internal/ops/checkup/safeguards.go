package checkup

import (
	"crypto/fips140"
	"maps"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/keystore"
)

// Safeguards lists those of the whole daemon, and those of one team or, if only is "", of all.
func (k *Checker) Safeguards(only string) (list []wire.Safeguard) {
	cfg := k.Config()
	add := func(on bool, name, team, detail string) {
		if on && (only == "" || team == "" || team == only) {
			list = append(list, wire.Safeguard{Name: name, Team: team, Detail: detail})
		}
	}
	add(fips140.Enabled(), "fips", "", "Go's FIPS 140 module "+fips140.Version()+" is in use")
	add(k.Keystore.Backend() == keystore.PKCS11, "keystore", "", "secrets are wrapped by a key on a PKCS #11 token")
	add(k.Keystore.Backend() == keystore.File && k.Keystore.Encrypted(), "keystore", "", "the file is encrypted with "+keystore.EncryptionKeyVariable)
	add(k.Collector != "", "tracing", "", "spans go to "+k.Collector)
	for _, alert := range slices.Sorted(maps.Keys(cfg.Monitoring.Responses)) {
		add(true, "response", "", cfg.Monitoring.Responses[alert]+" on "+alert)
	}
	for _, name := range cfg.TeamNames() {
		t := cfg.Teams[name]
		add(t.MTLS && t.HasDoor(), "mtls", name, "its door requires a client certificate")
		add(t.TokenTTL > 0 && t.HasDoor(), "tokens", name, "its Claudes get tokens that last "+t.TokenTTL.D().String())
		add(len(t.AllowedSources) > 0 && t.IsRemote(), "sources", name, "its host must be in "+strings.Join(t.AllowedSources, ", "))
		add(len(t.AllowedCountries) > 0 && t.IsRemote(), "countries", name, "its host must be in "+strings.Join(t.AllowedCountries, ", "))
	}
	return list
}
