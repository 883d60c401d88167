package ops

import (
	"context"

	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
)

const maxMarkdownBytes = 4 * markdown.MaxBytes

// MarkdownArgs is texts to parse.
type MarkdownArgs struct {
	Texts []string `json:"texts"`
}

// MarkdownTrees has the blocks of each text, in order.
type MarkdownTrees struct {
	Trees [][]markdown.Node `json:"trees"`
}

// ParseMarkdown lets the dashboard draw replies with no parser of its own.
var ParseMarkdown = define(Spec{
	Name: "markdown_parse", Title: "Parse Markdown",
	Description: "Turn replies into trees that are safe to draw: no HTML, no images, no control characters, and only http(s) links.",
	Route:       "POST /api/markdown", Permission: access.CacheRead, Effect: gate.Observes, Unbounded: []string{"texts"},
}, func(ctx context.Context, _ *Env, _ *gate.Call, a *MarkdownArgs) (*MarkdownTrees, error) {
	r, size := &MarkdownTrees{Trees: [][]markdown.Node{}}, 0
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
})
