// Package oauth signs iris in to hosted MCP servers, by MCP's authorization flow.
//
// An Account holds iris's login to one server. Begin discovers the server's
// authorization server and returns an address for the user's browser. Finish waits
// for the browser to come back, and stores the tokens in the keystore. From then on
// Token returns an access token, and renews it when it is about to expire or the
// server refuses it. When renewal is refused the login has lapsed, and the user has
// to sign in again.
//
// Nothing that a server or its documents say is trusted. safeclient.go limits the addresses
// that iris follows, discover.go checks the documents, and vouch.go checks that the
// sign-in page and the token endpoint belong together.
//
// There are two kinds of goroutine: the listener of a sign-in that is under
// way, and at most one renewal. Close ends the first and waits for the second.
package oauth
