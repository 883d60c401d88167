package apiclient

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strings"

	"github.com/iris-teams/iris/internal/wire"
)

// Upload stores a file for a message to name. size is -1 if it is not known.
func (c *Client) Upload(ctx context.Context, args wire.UploadArgs, content io.Reader, size int64) (f wire.File, err error) {
	method, path, _ := strings.Cut(wire.UploadFile.Route, " ")
	object, _ := wire.Encode(args)
	req, err := http.NewRequestWithContext(ctx, method, BaseURL+path+"?"+wire.QueryOf(object), io.NopCloser(content))
	if err != nil {
		return f, err
	}
	req.ContentLength = size
	req.Header.Set("Content-Type", "application/octet-stream")
	req.Header.Set("Expect", "100-continue") // so that a refusal comes before any content is sent
	resp, err := c.HTTP.Do(req)
	if err != nil {
		return f, transportError(ctx, err)
	}
	if resp.StatusCode != http.StatusOK {
		return f, errorOf(resp)
	}
	defer func() { _ = resp.Body.Close() }()
	return f, json.NewDecoder(resp.Body).Decode(&f)
}
