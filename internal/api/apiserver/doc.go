// Package apiserver serves the operations of package wire over MCP and REST.
//
// A Server makes an http.Handler for each entrance. The entrances differ only in
// how they check a request's origin and name its caller.
//
//	Handler       Serves                Caller
//	Door          MCP                   one of the team's own Claudes, by its key and binding
//	OperatorPort  MCP, REST and events  the operator, by any credential that package auth accepts
//	Socket        MCP, REST and events  whoever can open the owner-only socket
//	REST          REST and events       as the gate.Entrance given says; the dashboard uses it
//
// Every request takes the same path. gate.Admit authenticates it and reads its
// body. This package finds the operation, by tool name in mcp.go or by route in
// rest.go. gate.Request.Do checks, records and runs it, and the result is encoded
// here.
//
// The package opens no listener: package daemon owns the ports and the socket, and
// package host the doors. All its work is done on the goroutine of a request.
package apiserver
