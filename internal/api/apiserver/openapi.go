package apiserver

import (
	"encoding/json"
	"net/http"
	"reflect"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
)

// The parts of OpenAPI 3.1 that the document uses.
type (
	document struct {
		OpenAPI    string                          `json:"openapi"`
		Info       info                            `json:"info"`
		Paths      map[string]map[string]operation `json:"paths"`
		Components components                      `json:"components"`
		Security   []map[string][]string           `json:"security"`
	}
	info struct {
		Title   string `json:"title"`
		Version string `json:"version"`
	}
	components struct {
		Schemas         map[string]*jsonschema.Schema `json:"schemas"`
		SecuritySchemes map[string]securityScheme     `json:"securitySchemes"`
	}
	securityScheme struct {
		Type   string `json:"type"`
		Scheme string `json:"scheme,omitempty"`
		In     string `json:"in,omitempty"`
		Name   string `json:"name,omitempty"`
	}
	operation struct {
		OperationID string                `json:"operationId"`
		Summary     string                `json:"summary"`
		Description string                `json:"description,omitempty"`
		Permission  string                `json:"x-permission,omitempty"`
		Parameters  []parameter           `json:"parameters,omitempty"`
		RequestBody *payload              `json:"requestBody,omitempty"`
		Responses   map[string]payload    `json:"responses"`
		Security    []map[string][]string `json:"security,omitzero"`
	}
	parameter struct {
		Name     string             `json:"name"`
		In       string             `json:"in"`
		Required bool               `json:"required,omitempty"`
		Schema   *jsonschema.Schema `json:"schema"`
	}
	payload struct {
		Description string               `json:"description,omitempty"`
		Content     map[string]mediaType `json:"content,omitempty"`
	}
	mediaType struct {
		Schema *jsonschema.Schema `json:"schema"`
	}
)

func jsonPayload(description string, s *jsonschema.Schema) payload {
	return payload{description, map[string]mediaType{"application/json": {s}}}
}

// OpenAPI describes the operator port's routes.
func OpenAPI(version string) (json.RawMessage, error) {
	d := document{
		OpenAPI: "3.1.0", Info: info{"iris operator API", version}, Paths: map[string]map[string]operation{},
		Components: components{
			Schemas: map[string]*jsonschema.Schema{
				"Error": allowMoreFields(schemaOf(reflect.TypeFor[wire.Failure]())), "Event": allowMoreFields(schemaOf(reflect.TypeFor[events.Event]())),
			},
			SecuritySchemes: map[string]securityScheme{
				"bearer": {Type: "http", Scheme: "bearer"}, "apiKey": {Type: "apiKey", In: "header", Name: "X-API-Key"}, "certificate": {Type: "mutualTLS"},
			},
		},
		Security: []map[string][]string{{"bearer": {}}, {"apiKey": {}}, {"certificate": {}}},
	}
	add := func(route string, op operation) {
		method, path, _ := strings.Cut(route, " ")
		if d.Paths[path] == nil {
			d.Paths[path] = map[string]operation{}
		}
		if op.Responses == nil {
			op.Responses = map[string]payload{"200": jsonPayload("Done.", &jsonschema.Schema{Type: "object"})}
		}
		if _, own := op.Responses["default"]; !own {
			op.Responses["default"] = jsonPayload("Refused or failed.", &jsonschema.Schema{Ref: "#/components/schemas/Error"})
		}
		d.Paths[path][strings.ToLower(method)] = op
	}
	for _, spec := range wire.All() {
		add(spec.Route, describe(spec))
	}
	anyone := []map[string][]string{}
	add(documentRoute, operation{OperationID: "openapi", Summary: "Get this document"})
	anything, stream := &jsonschema.Schema{Type: "object"}, mediaType{&jsonschema.Schema{Type: "string"}}
	refusal := jsonPayload("A JSON-RPC error. A refusal has its error_id in error.data.", anything)
	add("POST /mcp", operation{
		OperationID: "mcp", Summary: "Speak MCP over streamable HTTP", RequestBody: new(jsonPayload("One JSON-RPC message.", anything)),
		Responses: map[string]payload{
			"200":     {"The response, as a stream if notifications precede it.", map[string]mediaType{"application/json": {anything}, "text/event-stream": stream}},
			"202":     {Description: "A notification was accepted."},
			"default": refusal,
		},
	})
	add("GET /mcp", operation{OperationID: "mcp_listen", Summary: "Listen for MCP notifications", Responses: map[string]payload{
		"200": {"Changes to the tool list.", map[string]mediaType{"text/event-stream": stream}}, "default": refusal,
	}})
	add("GET /health", operation{OperationID: "health", Summary: "Check that the daemon answers", Security: anyone})
	add("GET /.well-known/oauth-protected-resource", operation{
		OperationID: "resource_metadata", Summary: "Find the OAuth provider, if one is configured", Security: anyone,
	})
	add("GET /.well-known/oauth-protected-resource/mcp", operation{
		OperationID: "mcp_resource_metadata", Summary: "Find the OAuth provider for /mcp, if one is configured", Security: anyone,
	})
	return json.Marshal(d)
}

func describe(spec *wire.Spec) operation {
	op := operation{OperationID: spec.Name, Summary: spec.Title, Description: spec.Description, Permission: string(spec.Permission)}
	args := argumentSchema(spec)
	if strings.HasPrefix(spec.Route, http.MethodGet) || spec.Upload {
		for _, f := range spec.Fields() {
			op.Parameters = append(op.Parameters, parameter{f.Key, "query", f.Required, args.Properties[f.Key]})
		}
	} else {
		op.RequestBody = new(jsonPayload("", args))
	}
	if spec.Upload {
		op.RequestBody = &payload{"The file.", map[string]mediaType{"application/octet-stream": {&jsonschema.Schema{Type: "string"}}}}
	}
	switch spec.Result {
	case reflect.TypeFor[*wire.Feed]():
		op.Responses = map[string]payload{"101": {Description: "A WebSocket. Each frame is an Event; the first has the type ready."}}
	case reflect.TypeFor[*wire.StreamEnd]():
		op.Responses = map[string]payload{"101": {Description: "A WebSocket. Binary messages hold the bytes, and an empty one ends its direction. A last text message says how it ended."}}
	case reflect.TypeFor[*wire.Download]():
		op.Responses = map[string]payload{"200": {"The content, streamed.", map[string]mediaType{"*/*": {&jsonschema.Schema{Type: "string"}}}}}
	default:
		result := allowMoreFields(schemaOf(spec.Result))
		result.Properties["timestamp"] = &jsonschema.Schema{Type: "integer", Description: "Unix milliseconds."}
		op.Responses = map[string]payload{"200": jsonPayload("Done.", result)}
	}
	return op
}
