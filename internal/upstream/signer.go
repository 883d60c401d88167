package upstream

import (
	"errors"
	"net/http"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/upstream/oauth"
)

// signer adds the login's token to a connection's requests. It runs after originGuard,
// so it never sees a request to another origin.
type signer struct {
	account *oauth.Account
	cfg     config.Upstream // as when the connection began; the Account may have newer settings
	next    http.RoundTripper
}

// RoundTrip sends a request again with a new token if the answer is 401, which
// shows that the server did not act on it.
func (s signer) RoundTrip(r *http.Request) (*http.Response, error) {
	token, err := s.account.Token(r.Context())
	if err != nil {
		if r.Body != nil {
			_ = r.Body.Close()
		}
		return nil, err
	}
	response, err := s.send(r, token)
	// Some servers refuse the optional stream, or the end of an MCP session, whatever the token.
	// Over SSE, the GET stream is the connection itself.
	if err != nil || (r.Method != http.MethodPost && s.cfg.Transport != config.TransportSSE) {
		return response, err
	}
	if response.StatusCode == http.StatusUnauthorized {
		_ = response.Body.Close()
		if response, err = s.sendAgain(r, token); err != nil {
			return nil, err
		}
	}
	switch response.StatusCode {
	case http.StatusUnauthorized:
		err = s.account.Refused()
	case http.StatusForbidden:
		err = s.account.Forbidden(response.Header.Values("WWW-Authenticate"))
	case http.StatusOK, http.StatusAccepted:
		s.account.Accepted()
	}
	if err != nil {
		_ = response.Body.Close()
		return nil, err
	}
	return response, nil
}

func (s signer) sendAgain(r *http.Request, refused string) (*http.Response, error) {
	token, err := s.account.Replace(r.Context(), refused)
	if err != nil {
		return nil, err
	}
	again := *r
	if r.Body != nil && r.Body != http.NoBody {
		if r.GetBody == nil {
			return nil, errors.New("the request cannot be sent again")
		}
		if again.Body, err = r.GetBody(); err != nil {
			return nil, err
		}
	}
	return s.send(&again, token)
}

func (s signer) send(r *http.Request, token string) (*http.Response, error) {
	// A connection sends its closing request after the upstream's url has changed. By
	// then the Account's token may be for the new server, and must not be sent to the
	// old one.
	if token != "" && s.account.IsFor(s.cfg) {
		r = r.Clone(r.Context())
		r.Header.Set("Authorization", "Bearer "+token)
	}
	return s.next.RoundTrip(r)
}
