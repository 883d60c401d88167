// Package problem gives errors the three things that iris reports: a cause, a
// remedy, and words that are safe for a caller who is not trusted.
//
// The API of the packages under pkg/ does not mention this type. They promise only
// that an error has a Hint() string method.
package problem

import (
	"errors"
	"fmt"
	"net/http"
)

// Kind classifies an error. Its value is the HTTP status that reports it.
type Kind int

// The kinds of error.
const (
	Invalid         Kind = http.StatusBadRequest
	Unauthenticated Kind = http.StatusUnauthorized
	Forbidden       Kind = http.StatusForbidden
	NotFound        Kind = http.StatusNotFound
	Conflict        Kind = http.StatusConflict
	TooLarge        Kind = http.StatusRequestEntityTooLarge
	Limited         Kind = http.StatusTooManyRequests
	Internal        Kind = http.StatusInternalServerError
	Failed          Kind = http.StatusBadGateway // a host, Claude or upstream failed
	Unavailable     Kind = http.StatusServiceUnavailable
)

// Error is a failure with its remedy.
type Error struct {
	Kind   Kind
	cause  error
	hint   string
	public string
	quote  string
}

// New returns an error whose text any caller may read, so it must hold no
// path, command line or error from another layer.
func New(kind Kind, format string, args ...any) *Error {
	cause := fmt.Errorf(format, args...)
	return &Error{Kind: kind, cause: cause, public: cause.Error()}
}

// Private returns an error whose text is for the log and the local user only.
// The format may wrap with %w. Everyone else reads what Saying sets.
func Private(kind Kind, format string, args ...any) *Error {
	return &Error{Kind: kind, cause: fmt.Errorf(format, args...)}
}

// Saying sets the words for callers who may not read the cause.
func (e *Error) Saying(format string, args ...any) *Error {
	e.public = fmt.Sprintf(format, args...)
	return e
}

// Quoting adds another program's words to the public ones. They may repeat what
// the caller sent, so Recorded leaves them out.
func (e *Error) Quoting(words string) *Error {
	e.quote = words
	return e
}

// WithHint sets the remedy, which only the local user is shown.
func (e *Error) WithHint(format string, args ...any) *Error {
	e.hint = fmt.Sprintf(format, args...)
	return e
}

func (e *Error) Error() string { return e.cause.Error() }
func (e *Error) Unwrap() error { return e.cause }

// Hint returns the remedy, or that of the wrapped error.
func (e *Error) Hint() string {
	if e.hint != "" {
		return e.hint
	}
	return Hint(e.cause)
}

// Hint returns the outermost remedy in err's chain, or "".
func Hint(err error) string {
	var h interface{ Hint() string }
	if errors.As(err, &h) {
		return h.Hint()
	}
	return ""
}

// KindOf returns the outermost kind in err's chain, or Internal.
func KindOf(err error) Kind {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Kind
	}
	return Internal
}

// Public returns the outermost safe words in err's chain, or a fixed sentence.
func Public(err error) string {
	words, quote := safeWords(err)
	if quote != "" {
		return words + ": " + quote
	}
	return words
}

func safeWords(err error) (words, quote string) {
	for {
		e, ok := errors.AsType[*Error](err)
		if !ok {
			return "the operation failed; the cause is in the iris log", ""
		}
		if e.public != "" {
			return e.public, e.quote
		}
		err = e.cause
	}
}
