package apiserver

import (
	"errors"
	"net/http"
	"strings"

	"github.com/coder/websocket"

	"github.com/iris-teams/iris/internal/base/duplex"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/ops"
	"github.com/iris-teams/iris/internal/wire"
)

func wantsWebSocket(r *http.Request) bool {
	return strings.EqualFold(r.Header.Get("Upgrade"), "websocket")
}

// serveStream runs a Stream operation, which lasts as long as its bytes flow, so that the
// gate records how it ended. The WebSocket opens only when the handler is ready for it.
// Until then a failure is an ordinary answer.
func serveStream(req *gate.Request, w http.ResponseWriter, r *http.Request, route route) {
	arguments, err := queryArguments(r.URL.RawQuery, route.fields)
	if err != nil {
		writeError(w, req.Malformed(err))
		return
	}
	var conn *duplex.Conn
	answered := false
	accept := func() (*duplex.Conn, error) {
		answered = true
		ws, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true}) // the gate has checked the Origin
		if err != nil {
			return nil, problem.Private(problem.Invalid, "cannot open the WebSocket: %w", err)
		}
		conn = duplex.Over(ws)
		return conn, nil
	}
	ctx := req.Context()
	if wantsWebSocket(r) {
		ctx = ops.WithStream(ctx, accept)
	}
	_, err = req.Do(ctx, gate.Invocation{Op: route.op, Arguments: arguments, Strict: true})
	switch {
	case conn != nil:
		end, _ := wire.Encode(streamEnd(err))
		conn.Finish(end)
	case !answered:
		writeError(w, err)
	}
}

func streamEnd(err error) wire.StreamEnd {
	if e, failed := errors.AsType[*gate.Error](err); failed {
		return wire.StreamEnd{Failure: new(errorBody(e).ErrorBody), Status: e.Status}
	}
	return wire.StreamEnd{}
}
