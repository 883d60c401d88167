package apiserver

import (
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/ops"
	"github.com/iris-teams/iris/internal/wire"
)

func errorBody(e *gate.Error) wire.Failure {
	body := wire.Failure{ErrorBody: wire.ErrorBody{Error: e.Message, ErrorID: e.ID, Hint: e.Hint}}
	if msg, ok := errors.AsType[*ops.MessageError](e); ok {
		body.MessageID, body.Status = msg.MessageID, string(msg.Status)
		body.Files = msg.Files
	}
	return body
}

func writeError(w http.ResponseWriter, err error) {
	if e, ok := errors.AsType[*gate.Error](err); ok {
		writeJSON(w, e.Status, errorBody(e))
		return
	}
	writeJSON(w, http.StatusInternalServerError, wire.ErrorBody{Error: problem.Public(err)})
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	body, _ := wire.Encode(value)
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n'))
}

// withTimestamp encodes a result with the timestamp that every result has.
func withTimestamp(result any) (json.RawMessage, error) {
	body, err := wire.Encode(result)
	if err != nil {
		return nil, err
	}
	if body = body[:len(body)-1]; len(body) > 1 {
		body = append(body, ',')
	}
	return append(strconv.AppendInt(append(body, `"timestamp":`...), time.Now().UnixMilli(), 10), '}'), nil
}

// withStripped adds the gate's note that it changed the arguments, if there is one, to
// what withTimestamp has returned. It goes first, since clients show only a result's start.
func withStripped(result json.RawMessage, note string) json.RawMessage {
	if note == "" {
		return result
	}
	text, _ := wire.Encode(note) // a string always encodes
	return slices.Concat([]byte(`{"stripped":`), text, []byte(","), result[1:])
}
