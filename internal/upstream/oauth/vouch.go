package oauth

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

// maxIssuerDepth is how many folders of a sign-in page's path may belong to its issuer.
const maxIssuerDepth = 4

// checkVouched makes sure that the endpoints that get the code and the tokens belong
// with the sign-in page. Otherwise a server could send the user to a provider that
// they trust, and collect the code itself. The page's origin vouches for its own
// addresses, and for those in the metadata that it serves.
//
// The provider's addresses must have passed check.
func (p *provider) checkVouched(ctx context.Context, w *safeClient) error {
	page, _ := url.Parse(p.AuthorizeURL)
	atPage := func(address string) bool {
		u, err := url.Parse(address)
		return err == nil && SameOrigin(u, page)
	}
	// Outside /.well-known, an origin may serve what its users have uploaded.
	if source, _ := url.Parse(p.address); atPage(p.address) && strings.HasPrefix(path.Clean(source.Path), "/.well-known/") {
		return nil
	}
	foreign := slices.DeleteFunc([]string{p.TokenURL, p.RevokeURL}, func(address string) bool { return address == "" || atPage(address) })
	var failure error
	for _, issuer := range issuersAbove(page) {
		if len(foreign) == 0 {
			break
		}
		own, err := readIssuer(ctx, w, issuerAddresses(issuer))
		if err == nil {
			foreign = slices.DeleteFunc(foreign, func(address string) bool { return address == own.TokenURL || address == own.RevokeURL })
		} else if !errors.Is(err, errNoDocument) {
			failure = err
			break
		}
	}
	if len(foreign) == 0 {
		return nil
	}
	text := fmt.Sprintf("the sign-in page is at %.100q, which does not vouch for the endpoint %.200q", originOf(page), foreign[0])
	if failure != nil {
		text += ": " + failure.Error()
	}
	return problem.Private(problem.Failed, "%s", text).WithHint(metadataRemedy)
}

// issuersAbove returns what may be the issuer of a page: its origin, and the folders
// on the way to it, such as /realms/NAME.
func issuersAbove(page *url.URL) []*url.URL {
	issuers := []*url.URL{originOf(page)}
	folders := strings.Split(strings.Trim(path.Clean(page.Path), "/"), "/")
	for depth := 1; depth < len(folders) && depth <= maxIssuerDepth; depth++ {
		issuer := originOf(page)
		issuer.Path = "/" + strings.Join(folders[:depth], "/")
		issuers = append(issuers, issuer)
	}
	return issuers
}

// withNamedProvider handles a provider that the config names and l does not. If that
// provider lists l's endpoints, it returns a login that names it too. Otherwise it
// returns l, whose endpoints then get no configured secret.
func (l *login) withNamedProvider(ctx context.Context, w *safeClient, cfg config.Upstream) (*login, error) {
	named := settingsOf(cfg).MetadataURL
	if named == "" || named == l.MetadataURL || !l.usesSecretOf(cfg) {
		return l, nil
	}
	m, err := readIssuer(ctx, w, []string{named})
	if err != nil {
		return nil, fmt.Errorf("reading oauth.metadataUrl: %w", err)
	}
	if l.TokenURL != m.TokenURL || (l.RevokeURL != "" && l.RevokeURL != m.RevokeURL) {
		return l, nil
	}
	confirmed := *l
	confirmed.MetadataURL = named
	return &confirmed, nil
}

// unnamedProvider is the refusal to send a client's secret to a provider that only
// the server has named. Nothing but the user's word says whose secret it is.
func unnamedProvider(upstream string, p *provider) error {
	hint := fmt.Sprintf("set upstreams.%s.oauth.metadataUrl to the metadata of the provider that gave you the secret", upstream)
	if p.address != "" {
		hint += fmt.Sprintf("; if that is the one that the server names, it is %q", p.address)
	}
	return problem.Private(problem.Invalid, "the config does not say which provider oauth.clientSecret is for").WithHint("%s", hint)
}
