package wire

import (
	"bytes"
	"context"
	"encoding/json"
	"net/url"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/observe/events"
)

// Headers that only the local socket reads. Their values are query-escaped.
const (
	TeamHeader    = "X-Iris-Team"         // act as this team
	FolderHeader  = "X-Iris-Folder"       // act as the team whose folder holds this one, if any
	AgentHeader   = "X-Iris-Agent-Socket" // the client's SSH_AUTH_SOCK
	MessageHeader = "X-Iris-Message-Id"   // the id for the message that the request sends
)

// VersionHeader gives the daemon's version in each answer on the local socket.
const VersionHeader = "X-Iris-Version"

// Ready is the type of an event stream's first frame.
const Ready events.Type = "ready"

// ErrorBody is the answer to a request that was refused or failed.
type ErrorBody struct {
	Error     string `json:"error"`
	ErrorID   string `json:"error_id,omitempty"`
	Hint      string `json:"hint,omitempty"`
	Tool      string `json:"tool,omitempty"`
	MessageID string `json:"messageId,omitempty"` // with Status, for a message that ended without a reply
	Status    string `json:"status,omitempty"`
}

// Encode is json.Marshal without the HTML escapes, which a model would have to read through.
func Encode(value any) ([]byte, error) {
	var b bytes.Buffer
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	err := enc.Encode(value)
	return bytes.TrimSuffix(b.Bytes(), []byte("\n")), err
}

// QueryOf returns the query that carries a JSON object's members to a GET route.
func QueryOf(object []byte) string {
	var members map[string]json.RawMessage
	_ = json.Unmarshal(object, &members)
	query := url.Values{}
	for key, value := range members {
		text := string(value)
		_ = json.Unmarshal(value, &text) // only a string changes
		query.Set(key, text)
	}
	return query.Encode()
}

type messageIDKey struct{}

// WithMessageID chooses the id of the message that a request sends, which only
// the local command line may do. It ignores anything but a UUID.
func WithMessageID(ctx context.Context, id string) context.Context {
	parsed, err := uuid.Parse(id)
	if err != nil {
		return ctx
	}
	return context.WithValue(ctx, messageIDKey{}, parsed.String())
}

// MessageIDOf returns what WithMessageID chose, or "".
func MessageIDOf(ctx context.Context) string {
	id, _ := ctx.Value(messageIDKey{}).(string)
	return id
}
