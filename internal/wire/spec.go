package wire

import (
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/access"
)

// Spec declares an operation.
type Spec struct {
	Name        string
	Aliases     []string // other names for the tool
	Title       string
	Description string
	Route       string // "METHOD /path"; a GET takes its arguments from the query
	Permission  access.Permission
	Effect      access.Effect
	Event       string // the audit event, if it has one of its own

	Tool        bool // offered over MCP, and so to teams
	OnJobs      bool // no Claude that iris runs may call it, even if it is a Tool
	Destructive bool
	Idempotent  bool
	Slow        bool     // sends progress while it waits
	Offline     bool     // the command line runs it without starting a daemon
	EditsConfig bool     // it writes the config file
	Upload      bool     // the body is a file, and the arguments are in the query
	Stream      bool     // the route is a WebSocket that carries bytes, as package duplex describes
	Unbounded   []string // arguments that hold message text
	FreeText    []string // further arguments that are no names, and may hold control characters

	Args, Result reflect.Type
}

// Def is a Spec with the types of its arguments and its result.
type Def[A, R any] struct{ *Spec }

// table holds every operation. It does not change once the package is initialised.
var table []*Spec

// define adds an operation to the table.
func define[A, R any](spec Spec) Def[A, R] {
	spec.Args = reflect.TypeFor[A]()
	spec.Result = reflect.TypeFor[R]()
	table = append(table, &spec)
	return Def[A, R]{&spec}
}

// All returns every operation, by name.
func All() []*Spec {
	return slices.SortedFunc(slices.Values(table), func(a, b *Spec) int { return strings.Compare(a.Name, b.Name) })
}

// Names returns the operation's name and its aliases.
func (s *Spec) Names() []string { return append([]string{s.Name}, s.Aliases...) }

// Field is one argument.
type Field struct {
	Key        string
	Required   bool
	NeedsAdmin bool // it is tagged needs:"admin", and so is in no tool
	Type       reflect.Type
	index      []int
}

// Fields lists the operation's arguments.
func (s *Spec) Fields() []Field {
	var fields []Field
	for _, f := range reflect.VisibleFields(s.Args) {
		if key, options, _ := strings.Cut(f.Tag.Get("json"), ","); key != "" {
			fields = append(fields, Field{Key: key, Required: options == "", NeedsAdmin: f.Tag.Get("needs") == string(access.Admin), Type: f.Type, index: f.Index})
		}
	}
	return fields
}

// Decode parses arguments, given the operation's Fields. Even with an error it returns
// what it could parse, as a pointer to the type Args.
func (s *Spec) Decode(raw json.RawMessage, fields []Field) (any, error) {
	args := reflect.New(s.Args)
	if len(raw) > 0 {
		if err := json.Unmarshal(raw, args.Interface()); err != nil {
			if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
				key := wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:]
				return args.Interface(), problem.New(problem.Invalid, "the argument %.40q must be %s", key, describeType(wrong.Type))
			}
			return args.Interface(), problem.New(problem.Invalid, "the arguments do not fit the schema of %s", s.Name)
		}
	}
	for _, f := range fields {
		if f.Required && args.Elem().FieldByIndex(f.index).IsZero() {
			return args.Interface(), problem.New(problem.Invalid, "the argument %q is required, and may not be empty", f.Key)
		}
	}
	return args.Interface(), nil
}

// AdminArgument returns the first argument that needs admin and is set in what Decode has returned, or "".
func AdminArgument(args any, fields []Field) string {
	for _, f := range fields {
		if f.NeedsAdmin && !reflect.ValueOf(args).Elem().FieldByIndex(f.index).IsZero() {
			return f.Key
		}
	}
	return ""
}

func describeType(t reflect.Type) string {
	switch t.Kind() {
	case reflect.String:
		return "a string"
	case reflect.Bool:
		return "true or false"
	case reflect.Slice:
		return "an array"
	case reflect.Map, reflect.Struct:
		return "an object"
	case reflect.Float64:
		return "a number"
	}
	return "a whole number"
}
