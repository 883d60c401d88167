package wire

import (
	"context"
	"io"
)

// Outcome is the result of an operation that only has to say what it did.
type Outcome struct {
	Team     string   `json:"team,omitempty"`
	Message  string   `json:"message"`
	Warnings []string `json:"warnings,omitempty"`
}

// Warn implements gate.Warned.
func (o *Outcome) Warn(text string) { o.Warnings = append(o.Warnings, text) }

// Download is a result that is not JSON, and is written as it is made.
type Download struct {
	ContentType string
	Filename    string // offered to a browser, if set
	Write       func(context.Context, io.Writer) error
}

// Link is an address to open.
type Link struct {
	URL string `json:"url"`
}
