package claude

import "encoding/json"

// maxWritten is how much of one text is passed on while it is being written.
const maxWritten = 256 << 10

// receivePiece passes on a piece of a text that the model is writing. A Client
// that attached in the middle of a text passes on none of it.
func (s *Client) receivePiece(in *incoming) {
	var event struct {
		Type  string
		Delta struct{ Type, Text string }
	}
	if s.handlers.Writing == nil || in.ParentToolUseID != "" || json.Unmarshal(in.Event, &event) != nil {
		return
	}
	switch text := event.Delta.Text; {
	case event.Type == "content_block_start":
		s.writing, s.written = true, 0
	case s.written+len(text) > maxWritten:
		s.writing = false
	case s.writing && event.Delta.Type == "text_delta" && text != "":
		s.handlers.Writing(s.written, text)
		s.written += len(text)
	}
}
