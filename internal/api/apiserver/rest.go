package apiserver

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"net/url"
	"reflect"
	"slices"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/guard/shape"
	"github.com/iris-teams/iris/internal/ops"
	"github.com/iris-teams/iris/internal/wire"
)

const documentRoute = "GET /api/openapi.json"

// REST serves every operation's route to whoever comes through an entrance.
func (s *Server) REST(in gate.Entrance) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		in := in
		route := s.routes[r.Method+" "+r.URL.Path]
		in.Upload = route.upload
		req, err := s.env.Gate.Admit(w.Header(), r, in)
		if err != nil {
			writeError(w, err)
			return
		}
		defer req.Close()
		if route.stream {
			serveStream(req, w, r, route)
			return
		}
		result, err := s.perform(req, w, r)
		if err != nil {
			writeError(w, err)
			return
		}
		switch result := result.(type) {
		case *wire.Download:
			serveDownload(req.Context(), w, result)
		case *wire.Grid:
			serveGrid(req.Context(), w, result)
		case *wire.Feed:
			if !wantsWebSocket(r) {
				writeError(w, req.Reject(ops.ErrNoWebSocket))
				return
			}
			serveFeed(req.Context(), w, r, result, frameGrace)
		case json.RawMessage:
			writeJSON(w, http.StatusOK, result)
		default:
			body, err := withTimestamp(result)
			if err != nil {
				writeError(w, err)
				return
			}
			writeJSON(w, http.StatusOK, withStripped(body, req.Stripped))
		}
	})
}

func (s *Server) perform(req *gate.Request, w http.ResponseWriter, r *http.Request) (any, error) {
	name := r.Method + " " + r.URL.Path
	route, ok := s.routes[name]
	if !ok {
		if err := req.Handshake(); err != nil {
			return nil, err
		}
		if name == documentRoute {
			return s.document()
		}
		return nil, req.Reject(problem.New(problem.NotFound, "there is no such route; /api/openapi.json lists them, with their methods"))
	}
	ctx, arguments := req.Context(), req.Body
	if route.upload {
		ctx = ops.WithUpload(ctx, &uploadBody{ctx: ctx, body: r.Body, conn: http.NewResponseController(w)}, r.ContentLength)
	}
	if r.Method == http.MethodGet || route.upload {
		var err error
		if arguments, err = queryArguments(r.URL.RawQuery, route.fields); err != nil {
			return nil, req.Malformed(err)
		}
	} else if r.URL.RawQuery != "" {
		return nil, req.Malformed(errors.New("this route takes its arguments in a JSON body, and none in the query"))
	}
	return req.Do(ctx, gate.Invocation{Op: route.op, Arguments: arguments, Strict: true})
}

// queryArguments turns a query into the JSON that a body would have held.
func queryArguments(rawQuery string, fields []wire.Field) ([]byte, error) {
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return nil, errors.New("the query string is malformed")
	}
	object := map[string]json.RawMessage{}
	for key, values := range query {
		if len(values) > 1 {
			return nil, fmt.Errorf("the parameter %.40q is given twice", key)
		}
		i := slices.IndexFunc(fields, func(f wire.Field) bool { return f.Key == key })
		object[key] = json.RawMessage(values[0])
		if i < 0 || isText(fields[i].Type) || !json.Valid(object[key]) {
			object[key], _ = json.Marshal(values[0])
		}
	}
	body, err := json.Marshal(object)
	if err != nil {
		return nil, err
	}
	return shape.Validate(body)
}

func isText(t reflect.Type) bool { return t.Kind() == reflect.String }

func serveDownload(ctx context.Context, w http.ResponseWriter, d *wire.Download) {
	w.Header().Set("Content-Type", d.ContentType)
	if d.Filename != "" {
		w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": d.Filename}))
	}
	if d.Write(ctx, w) != nil {
		panic(http.ErrAbortHandler) // break the connection, so that the client can't take a cut-off answer for a whole one
	}
}

// serveGrid sends the same JSON as for any result, but holds only one row in
// memory. It encodes the grid with no rows, and writes each row between the
// brackets of its "teams".
func serveGrid(ctx context.Context, w http.ResponseWriter, g *wire.Grid) {
	frame, _ := withTimestamp(g)
	rowsAt := bytes.LastIndex(frame, []byte(`"teams":[]`)) + len(`"teams":[`)
	w.Header().Set("Content-Type", "application/json")
	before := frame[:rowsAt]
	for row := range g.Rows {
		body, _ := wire.Encode(row)
		_, _ = w.Write(before)
		if _, err := w.Write(body); err != nil || ctx.Err() != nil {
			panic(http.ErrAbortHandler) // break the connection, so that the client can't take a cut-off answer for a whole one
		}
		before, frame, rowsAt = []byte(","), frame[rowsAt:], 0
	}
	_, _ = w.Write(append(frame, '\n'))
}
