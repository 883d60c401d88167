// Package auth says who is calling the operator port, and checks where the call
// comes from. What a caller may then do is for the gate to decide. Teams are
// authenticated by package trust, not here.
//
// # The model
//
// An [Authenticator] takes a request through three steps:
//
//  1. [Authenticator.Precheck] checks its address, Host, Origin and required
//     headers, before any credential is read.
//  2. [Authenticator.Authenticate] offers its credentials to each configured
//     method in order, and returns an [Identity].
//  3. [Authenticator.Watch] gives a long request a context that ends when its
//     credential expires, is revoked or loses a permission.
//
// The methods are API keys (apikey.go, keys.go), JWTs signed with a shared secret
// (hs256.go), OAuth access tokens (oauth.go, with provider.go and introspect.go),
// client certificates (mtls.go) and SPIFFE (spiffe.go, workload.go). login.go and
// refresh.go are the dashboard's browser login.
//
// A credential that cannot be checked, because a provider is down for example, is
// refused. errors.go says which refusals count as failed attempts.
//
// # State and goroutines
//
// The config is compiled into an immutable settings value, which
// [Authenticator.Configure] replaces atomically. Each Watch has a goroutine, and
// the link to a SPIFFE agent has two. [Authenticator.Close] ends them and waits.
// [Keys] has a timer that saves usage counts, and is closed separately.
//
// Start reading at auth.go.
package auth
