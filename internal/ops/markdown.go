package ops

import (
	"context"

	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
)

const maxMarkdownBytes = 4 * markdown.MaxBytes

func parseMarkdown(ctx context.Context, _ *Env, _ *gate.Call, a *wire.MarkdownArgs) (*wire.MarkdownTrees, error) {
	r, size := &wire.MarkdownTrees{Trees: [][]markdown.Node{}}, 0
	for _, text := range a.Texts {
		if size += len(text); size > maxMarkdownBytes {
			return nil, problem.New(problem.TooLarge, "the texts have more than %d bytes in all; send fewer at a time", maxMarkdownBytes)
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		r.Trees = append(r.Trees, orEmpty(markdown.Parse(text)))
	}
	return r, nil
}
