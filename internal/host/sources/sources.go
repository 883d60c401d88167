// Package sources decides whether a team's host may be at an address.
package sources

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/oschwald/maxminddb-golang/v2"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

// Limits are a team's allowedSources and allowedCountries. An address must pass
// each list that is not empty.
type Limits struct {
	Networks  []string // addresses and CIDR ranges
	Countries []string // ISO 3166 codes, in upper case
	Database  string   // the MMDB file that gives an address's country
}

// Any reports whether there is a limit at all.
func (l Limits) Any() bool { return len(l.Networks)+len(l.Countries) > 0 }

// Check returns why the host may not be at addr, or nil.
func (l Limits) Check(addr netip.Addr) error {
	addr = addr.Unmap().WithZone("")
	if len(l.Networks) > 0 && !slices.ContainsFunc(l.Networks, func(entry string) bool {
		network, err := config.ParseNetwork(entry)
		return err == nil && network.Contains(addr)
	}) {
		return problem.Private(problem.Failed, "its host is at %s, which is not in allowedSources", addr).
			WithHint("if the host has really moved there, add that address to the team's allowedSources")
	}
	if len(l.Countries) == 0 {
		return nil
	}
	switch country, err := countryOf(l.Database, addr); {
	case err != nil:
		return problem.Private(problem.Failed, "allowedCountries cannot be checked: %w", err).
			WithHint("set settings.countryDatabase to a country or city database in MMDB format")
	case country == "":
		return problem.Private(problem.Failed, "its host is at %s, for which the database has no country, so allowedCountries refuses it", addr).
			WithHint("update the database; for a private address, use allowedSources instead")
	case !slices.Contains(l.Countries, country):
		return problem.Private(problem.Failed, "its host is at %s, in %.8q, which is not in allowedCountries", addr, country).
			WithHint("if the host is really there, add that country to the team's allowedCountries")
	}
	return nil
}

// countryOf opens the database for each look-up, since connections are rare and
// such files are replaced every week. It returns "" for an address with no country.
func countryOf(database string, addr netip.Addr) (string, error) {
	db, err := maxminddb.Open(database)
	if err != nil {
		return "", err
	}
	defer func() { _ = db.Close() }()
	record := db.Lookup(addr)
	if err := record.Err(); err != nil {
		return "", err
	}
	text := func(path ...any) (value string) {
		_ = record.DecodePath(&value, path...) // a record of another layout has no such value
		return value
	}
	// The first is MaxMind's and DB-IP's layout, and the second IPinfo's.
	return strings.ToUpper(cmp.Or(text("country", "iso_code"), text("country_code"))), nil
}
