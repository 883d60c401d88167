package configedit

import (
	"regexp"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/config/document"
)

var (
	// Any argument may be a password. These are not: an option's name, a scoped npm
	// package, and a path.
	plainArgument = regexp.MustCompile(`^(-[a-zA-Z]|--[a-z][a-z-]*=?|@[a-z-]+/[a-z0-9.-]+(@[a-z0-9.]+)?|(~|\.\.?|/[a-z]+|/Users)(/[\w.-]+)+/?)$`)
	// Any part of a path may be a token, but for the words that services commonly use.
	plainAddress = regexp.MustCompile(`^(\w+://)?[^/@?#]*(/(api|mcp|sse|v\d{1,2}|traces|logs|services|collector|event|_bulk)?)*$`)

	credentialName = regexp.MustCompile(`^authorization$|[_-](key|pass|pwd|url|dsn)$`)
	secretSuffixes = []string{"passphrase", "secret", "password", "token", "integrationkey", "routingkey", "apikey", "webhook", "webhookurl"}
)

// secretsOf returns the values that an editor must not show, in the order of the
// text. They include those that are commented out.
func secretsOf(d *document.Document) []*document.Node {
	return document.InOrder(append(d.Scalars(isSecret), d.CommentedScalars(isCommentedSecret)...))
}

// isCommentedSecret also knows a variable or a header by its name, since a comment
// can be left behind when the keys above it go.
func isCommentedSecret(path []string, text string) bool {
	if len(path) > 0 && credentialName.MatchString(path[len(path)-1]) {
		path = []string{"env"}
	}
	return isSecret(path, text)
}

// isSecret takes a path in lower case, with "" for each list item.
func isSecret(path []string, text string) bool {
	literal := strings.TrimSpace(document.ReplaceReferences(text, func(ref string) string {
		_, fallback, _ := document.SplitReference(ref)
		return fallback
	}))
	if literal == "" || literal == "Bearer" {
		return false
	}
	path = slices.DeleteFunc(slices.Clone(path), func(key string) bool { return key == "" || key == "<<" })
	if len(path) > 2 && (path[0] == "teams" || path[0] == "upstreams") {
		path = path[2:] // a team may be called "env"
	}
	for _, key := range path {
		if key == "env" || key == "headers" || key == "requiredheaders" {
			return true
		}
	}
	if len(path) == 0 {
		return false
	}
	key := path[len(path)-1]
	switch key {
	case "args":
		return !plainArgument.MatchString(literal)
	case "url", "endpoint":
		// A channel's address is its credential; others may carry one.
		return slices.Contains(path, "channels") || !plainAddress.MatchString(literal) || isPlaceholder(text)
	case "pin":
		return true
	}
	return slices.ContainsFunc(secretSuffixes, func(suffix string) bool { return strings.HasSuffix(key, suffix) })
}
