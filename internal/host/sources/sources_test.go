package sources

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/maxmind/mmdbwriter"
	"github.com/maxmind/mmdbwriter/mmdbtype"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/testbed"
)

// writeDatabase makes a real MMDB file of made-up records for documentation ranges.
func writeDatabase(t *testing.T) string {
	tree, err := mmdbwriter.New(mmdbwriter.Options{DatabaseType: "Test-Country", IncludeReservedNetworks: true})
	testbed.Must(t, err)
	in := func(code mmdbtype.String) mmdbtype.Map { return mmdbtype.Map{"iso_code": code} }
	for cidr, record := range map[string]mmdbtype.Map{
		"192.0.2.0/24":    {"country": in("DE")},
		"198.51.100.0/24": {"country": in("FR"), "registered_country": in("DE")},
		"2001:db8::/32":   {"country": mmdbtype.String("Germany"), "country_code": mmdbtype.String("DE")},
	} {
		_, network, _ := net.ParseCIDR(cidr)
		testbed.Must(t, tree.Insert(network, record))
	}
	file, err := os.Create(filepath.Join(t.TempDir(), "countries.mmdb"))
	testbed.Must(t, err)
	_, err = tree.WriteTo(file)
	testbed.Must(t, err)
	testbed.Must(t, file.Close())
	return file.Name()
}

func TestSecurityLimitsOnAnAddress(t *testing.T) {
	networks := Limits{Networks: []string{"192.0.2.0/25", "2001:db8::1", "fe80::/10", "198.51.100.7"}}
	countries := Limits{Countries: []string{"DE"}, Database: writeDatabase(t)}
	both := Limits{networks.Networks, countries.Countries, countries.Database}
	for _, c := range []struct {
		limits        Limits
		addr, refusal string
	}{
		{networks, "192.0.2.127", ""},
		{networks, "::ffff:192.0.2.1", ""},
		{networks, "2001:db8::1", ""},
		{networks, "fe80::1%eth0", ""},
		{networks, "192.0.2.128", "not in allowedSources"},
		{countries, "192.0.2.200", ""},
		{countries, "2001:db8::2", ""},
		{countries, "198.51.100.7", `in "FR"`},
		{countries, "203.0.113.1", "no country"},
		{both, "192.0.2.1", ""},
		{both, "192.0.2.200", "not in allowedSources"},
		{both, "198.51.100.7", "not in allowedCountries"},
		{Limits{Countries: []string{"DE"}, Database: "missing.mmdb"}, "192.0.2.1", "cannot be checked"},
		{Limits{Countries: []string{"DE"}, Database: "sources.go"}, "192.0.2.1", "cannot be checked"},
	} {
		err := c.limits.Check(netip.MustParseAddr(c.addr))
		if (err == nil) != (c.refusal == "") || (err != nil && (!strings.Contains(err.Error(), c.refusal) || problem.Hint(err) == "")) {
			t.Errorf("%v at %s: got %v, want %q", c.limits, c.addr, err, c.refusal)
		}
	}
}
