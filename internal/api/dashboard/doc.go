// Package dashboard serves the web page, and signs its users in.
//
// The page, in web/, is only a client of the operator API. What this package adds
// is a way for a browser to hold a credential: a session.
//
// # The model
//
// A session is made from a single-use link, which "iris dashboard" prints, or from
// an OpenID Connect login (login.go). A request proves its session with both a
// cookie and a token; session.go says why. Links, logins under way and sessions
// are each kept in a bounded table in memory, so they end with the daemon.
//
// Every request first passes the checks of its address, Host and Origin in
// precheck.go. A request under /api/ then goes to the ordinary REST handler, and
// through the gate, with its session as the caller.
//
// The package's only goroutines watch open requests and unused links, and end with
// them. Start reading at dashboard.go.
package dashboard
