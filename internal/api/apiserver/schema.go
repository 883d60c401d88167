package apiserver

import (
	"encoding/json"
	"reflect"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"
	"github.com/mark3labs/mcp-go/mcp"

	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

// schemaOf panics on a type that JSON Schema can't describe: that is a mistake
// in the table, which any test finds.
func schemaOf(t reflect.Type) *jsonschema.Schema {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	s, err := jsonschema.ForType(t, &jsonschema.ForOptions{TypeSchemas: map[reflect.Type]*jsonschema.Schema{
		reflect.TypeFor[json.RawMessage](): {},
		reflect.TypeFor[wire.Object]():     {Type: "object"},
		reflect.TypeFor[markdown.Node]():   {Type: "object", Description: "A kind, with text or with children of this same shape."},
		reflect.TypeFor[wire.StringList](): {AnyOf: []*jsonschema.Schema{
			{Type: "string"}, {Type: "array", Items: &jsonschema.Schema{Type: "string"}},
		}},
	}})
	if err != nil {
		panic(err)
	}
	if s.Properties == nil {
		s.Properties = map[string]*jsonschema.Schema{}
	}
	return s
}

// argumentSchema drops null as a type: leaving an argument out says the same,
// and some clients can't convert to a list of types.
func argumentSchema(spec *wire.Spec) *jsonschema.Schema {
	s := schemaOf(spec.Args)
	for _, p := range s.Properties {
		if len(p.Types) == 2 && p.Types[0] == "null" {
			p.Type, p.Types = p.Types[1], nil
		}
	}
	return s
}

// toolSchema is argumentSchema without the arguments that need admin.
func toolSchema(spec *wire.Spec) *jsonschema.Schema {
	s := argumentSchema(spec)
	for _, f := range spec.Fields() {
		if f.NeedsAdmin {
			delete(s.Properties, f.Key)
		}
	}
	return s
}

// allowMoreFields lets objects gain fields, as results do from one release to the next.
func allowMoreFields(s *jsonschema.Schema) *jsonschema.Schema {
	if s == nil {
		return nil
	}
	if s.Properties != nil {
		s.AdditionalProperties = nil
	}
	for _, p := range s.Properties {
		allowMoreFields(p)
	}
	allowMoreFields(s.Items)
	return s
}

// definition is a tool as tools/list gives it.
type definition struct {
	name string
	json json.RawMessage
}

func toolDefinitions() (list []definition) {
	for _, spec := range wire.All() {
		if !spec.Tool {
			continue
		}
		schema, _ := json.Marshal(allowMoreFields(toolSchema(spec)))
		readOnly := spec.Effect == access.Reads
		for _, name := range spec.Names() {
			tool := mcp.Tool{Name: name, Description: spec.Description, RawInputSchema: schema, Annotations: mcp.ToolAnnotation{
				Title: spec.Title, ReadOnlyHint: &readOnly, DestructiveHint: &spec.Destructive,
				IdempotentHint: new(readOnly || spec.Idempotent), OpenWorldHint: new(strings.HasSuffix(name, "_message")),
			}}
			if name != spec.Name {
				tool.Description = "Another name for " + spec.Name + ". " + spec.Description
			}
			encoded, _ := json.Marshal(tool)
			list = append(list, definition{name, encoded})
		}
	}
	return list
}
