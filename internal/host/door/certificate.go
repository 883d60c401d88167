package door

import (
	"slices"

	"github.com/iris-teams/iris/pkg/certs"
)

func (c *Client) trusts(certificate *certs.Certificate) bool {
	return slices.Contains(c.given.Trusts, certificate.Fingerprint())
}

// advanceCertificate makes a door serve the current certificate, once every Client of
// the door trusts that certificate. It needs Doors.mu.
func (ds *Doors) advanceCertificate(d *Door) {
	current := ds.Certificate.Current()
	if d == nil || d.serving.Load() == current {
		return
	}
	for _, c := range ds.clients {
		if c.door == d && !c.trusts(current) {
			return
		}
	}
	d.serving.Store(current)
}

// ChooseCertificates returns, as PEM, the certificates that a new process is to trust:
// the one that the door serves now, and the current one if that is newer. The door need
// not be open yet. It returns nil if the process is to have no door.
func (c *Client) ChooseCertificates() (bundle []byte) {
	ds := c.doors
	ds.mu.Lock()
	defer ds.mu.Unlock()
	if !ds.Wanted(c.site.team) {
		return nil
	}
	var chosen []*certs.Certificate
	if d := c.site.door; d != nil {
		ds.advanceCertificate(d)
		chosen = append(chosen, d.serving.Load())
	}
	chosen = append(chosen, ds.Certificate.Current())
	for _, certificate := range slices.Compact(chosen) {
		bundle = append(bundle, certificate.PEM()...)
		c.given.Trusts = append(c.given.Trusts, certificate.Fingerprint())
	}
	return bundle
}
