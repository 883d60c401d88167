// Bare is the benchmarks' baseline: mcp-go over TLS, with no check and no record.
//
//	bare ADDRESS CERT KEY RESULT
//
// Its one tool, list_teams, answers with the JSON object RESULT.
package main

import (
	"context"
	"encoding/json"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
)

func main() {
	if len(os.Args) != 5 {
		log.Fatal("usage: bare ADDRESS CERT KEY RESULT")
	}
	result := json.RawMessage(os.Args[4])
	s := server.NewMCPServer("bare", "1")
	s.AddTool(mcp.NewTool("list_teams"), func(context.Context, mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return mcp.NewToolResultStructured(result, string(result)), nil
	})
	web := &http.Server{Addr: os.Args[1], Handler: server.NewStreamableHTTPServer(s, server.WithStateLess(true)), ReadHeaderTimeout: time.Minute}
	log.Fatal(web.ListenAndServeTLS(os.Args[2], os.Args[3]))
}
