package ops

import (
	"context"
	"io"
)

type toolCallKey struct{}

// WithToolCall notes Claude's own ID for the tool call that ctx serves.
func WithToolCall(ctx context.Context, id string) context.Context {
	if id == "" {
		return ctx
	}
	return context.WithValue(ctx, toolCallKey{}, id)
}

func toolCallOf(ctx context.Context) string {
	id, _ := ctx.Value(toolCallKey{}).(string)
	return id
}

type upload struct {
	content io.Reader
	size    int64
}

type uploadKey struct{}

// WithUpload gives an Upload operation its content. size is -1 if it is not known.
func WithUpload(ctx context.Context, content io.Reader, size int64) context.Context {
	return context.WithValue(ctx, uploadKey{}, upload{content, size})
}
