package tunnel

import (
	"fmt"
	"strings"

	"github.com/iris-teams/iris/internal/base/plain"
)

// Kind classifies an Error.
type Kind int

// The kinds of Error.
const (
	Unreachable    Kind = iota + 1 // no SSH connection could be made
	Lost                           // the connection ended or fell silent
	UnknownHost                    // no known_hosts file vouches for the host
	ChangedHostKey                 // the host's key is not the one on record, or is revoked
	AuthFailed                     // the host accepted none of our keys, or wants more than a key
	ForwardDenied                  // the host refused to listen
	Exposed                        // the host listened on more than loopback
	Unverified                     // it could not be checked where the host listened
	BadTarget                      // the destination, its settings or its account can't be used
	AddressRefused                 // Options.CheckAddress refused the host's address, or the address is not known
)

// Error is a failure with its remedy. Its text is one line and is safe on a
// terminal, whatever the remote host said.
type Error struct {
	Kind  Kind
	cause error
	hint  string
}

func newError(kind Kind, format string, args ...any) *Error {
	return &Error{Kind: kind, cause: fmt.Errorf(format, args...)}
}

func (e *Error) withHint(format string, args ...any) *Error {
	e.hint = fmt.Sprintf(format, args...)
	return e
}

// Error returns the cause.
func (e *Error) Error() string { return oneLine(e.cause.Error()) }

// Hint returns the remedy.
func (e *Error) Hint() string { return oneLine(e.hint) }

// Unwrap returns the underlying error, such as that of a context.
func (e *Error) Unwrap() error { return e.cause }

// Temporary reports whether trying again, with nothing changed, may succeed.
func (e *Error) Temporary() bool { return e.Kind == Unreachable || e.Kind == Lost }

// oneLine bounds and escapes text that may quote the remote host.
func oneLine(s string) string { return plain.Line(plain.Cut(s, 800, "...")) }

// tail keeps the end of a command's output, to quote in an error.
type tail struct{ plain.Tail }

// lastLine returns ": " and the last line written, or "" if there is none.
func (t *tail) lastLine() string {
	text := strings.TrimSpace(t.String())
	if text == "" {
		return ""
	}
	return ": " + text[strings.LastIndexByte(text, '\n')+1:]
}
