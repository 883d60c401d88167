// Package dashboard serves the web page, and signs its users in.
//
// The page, in web/, is only a client of the operator API. What this package adds
// is a way for a browser to hold a credential: a login.
//
// # The model
//
// A login is made from a single-use link, which "iris dashboard" prints, or from
// an OpenID Connect sign-in (signin.go). A request proves its login with both a
// cookie and a token; login.go says why. Links, sign-ins under way and logins
// are each kept in a bounded table in memory, so they end with the daemon.
//
// Every request first passes the checks of its address, Host and Origin in
// precheck.go. A request under /api/ then goes to the ordinary REST handler, and
// through the gate, with its login as the caller.
//
// The package's only goroutines watch open requests and unused links, and end with
// them. Start reading at dashboard.go.
package dashboard
