package auth

import (
	"maps"
	"testing"

	"github.com/iris-teams/iris/internal/testbed/oidc"
)

func TestSecurityTokensAsProvidersShapeThem(t *testing.T) {
	t.Parallel()
	p := oidc.Start(t, oidc.Options{})
	a := start(t, oauthAPI(t, p, object{"audience": oidc.ClientID}))
	token := func(parts ...object) string {
		claims := object{}
		for _, part := range parts {
			maps.Copy(claims, part)
		}
		return p.Sign(t, object{"typ": "JWT"}, goodClaims(p.Issuer, oidc.ClientID, claims))
	}

	entraID := object{"scope": nil, "roles": []string{"iris:teams:read"}, "tid": "t", "oid": "o", "ver": "2.0"}
	accepted(t, a, bearer(token(entraID, object{"azp": "robot-app", "azpacr": "1"})), "status:read")
	accepted(t, a, bearer(token(entraID, object{"appid": "robot-app", "appidacr": "1", "ver": "1.0"})), "status:read")
	accepted(t, a, bearer(token(entraID, object{"azp": "app", "azpacr": "0", "scp": "unmapped"}))) // a person's roles are no scopes
	refused(t, a, bearer(token(entraID)), "not an access token")
	refused(t, a, bearer(token(entraID, object{"azp": oidc.ClientID})), "not an access token")
	refused(t, a, bearer(token(entraID, object{"azp": "app", "nonce": "n"})), "not an access token")

	// The same where the audience is not the clientId.
	api := start(t, oauthAPI(t, p, object{"audience": "api-app"}))
	refused(t, api, bearer(token(entraID, object{"aud": "api-app"})), "not an access token")
	accepted(t, api, bearer(token(entraID, object{"aud": "api-app", "azp": "robot-app", "azpacr": "1"})), "status:read")

	authentikID := object{"nonce": "n", "acr": "goauthentik.io/providers/oauth2/default"}
	accepted(t, a, bearer(token(authentikID, object{"azp": oidc.ClientID, "uid": "x"})), "status:read")
	for _, more := range []object{{}, {"azp": oidc.ClientID}, {"uid": "x"}, {"azp": oidc.ClientID, "uid": "x", "acr": "1"}, {"azp": oidc.ClientID, "uid": "x", "at_hash": "h"}} {
		refused(t, a, bearer(token(authentikID, more)), "not an access token")
	}

	cognito := object{"aud": nil, "token_use": "access", "client_id": oidc.ClientID}
	accepted(t, a, bearer(token(cognito)), "status:read")
	accepted(t, a, bearer(token(cognito, object{"client_id": "robot", "scope": oidc.ClientID + "/x iris:teams:read"})), "status:read")
	for _, more := range []object{{"client_id": "another"}, {"token_use": "id"}, {"token_use": nil}, {"aud": "https://other.example"}} {
		refused(t, a, bearer(token(cognito, more)), "another audience")
	}
	refused(t, a, bearer(token(object{"token_use": "id"})), "not an access token")

	accepted(t, a, bearer(token(object{"roles": object{"a": 1}, "uid": 7})), "status:read")
}
