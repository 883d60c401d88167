// Package wire is what the daemon and its clients agree on: the operations with their
// arguments and results, the form of an error, and the local socket. It imports no part
// of the server, and a test keeps it so.
//
// An operation is declared once, by a call of define in a package-level variable. Its
// Spec has the name, route, permission and effect, and its type arguments give the
// arguments and the result. Package apiserver derives the MCP tool, the REST route and
// the OpenAPI entry from that, and package apiclient the typed call. Package ops has the
// handler. GetDate is the smallest example.
//
// The gate checks the team that the arguments name, if they embed OnTeam, Recipient or
// AnyTeam.
package wire
