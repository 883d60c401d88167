package markdown

import (
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/plain"
)

// Highlight splits code into tokens, in one pass. Code in a language that it does
// not know is one Text. It uses no library of lexers, because initialising one would
// more than double the time that a command takes to start.
func Highlight(info, code string) []Node {
	code = plain.Text(code)
	name, _, _ := strings.Cut(strings.ToLower(info), " ")
	if name == "diff" || name == "patch" {
		return highlightDiff(code)
	}
	for _, l := range languages {
		if slices.Contains(strings.Fields(l.names), name) {
			return l.highlight(code)
		}
	}
	return []Node{{Kind: Text, Text: code}}
}

func highlightDiff(code string) (tokens []Node) {
	for line := range strings.Lines(code) {
		kind := Text
		switch {
		case prefixOf(line, "+++ ", "--- ", "diff ", "index ") != "":
			kind = Comment
		case strings.HasPrefix(line, "@@"):
			kind = Keyword
		case line[0] == '+':
			kind = Added
		case line[0] == '-':
			kind = Removed
		}
		tokens = append(tokens, Node{Kind: kind, Text: line})
	}
	return joinTexts(tokens)
}

// language is as much of a syntax as colouring needs. Each field is a list of
// words with spaces between them.
type language struct {
	names    string
	line     string // what starts a comment that ends with its line
	block    string // what starts and what ends a longer comment
	quotes   string // the quotes of strings that end with their line
	long     string // the quotes of strings that may not
	keywords string
	anyCase  bool
}

// scanner is a language with its lists split.
type scanner struct {
	line, block, quotes, long []string
	keywords                  map[string]bool
	anyCase                   bool
}

func (l language) highlight(code string) (tokens []Node) {
	s := scanner{strings.Fields(l.line), strings.Fields(l.block), strings.Fields(l.quotes), strings.Fields(l.long), map[string]bool{}, l.anyCase}
	for word := range strings.FieldsSeq(l.keywords) {
		s.keywords[word] = true
	}
	done := 0 // how much of code the tokens hold
	for at := 0; at < len(code); {
		kind, length := s.next(code, at)
		if kind != Text {
			if at > done {
				tokens = append(tokens, Node{Kind: Text, Text: code[done:at]})
			}
			tokens, done = append(tokens, Node{Kind: kind, Text: code[at : at+length]}), at+length
		}
		at += length
	}
	if done < len(code) {
		tokens = append(tokens, Node{Kind: Text, Text: code[done:]})
	}
	return tokens
}

// next returns the kind and the length of the token that starts at code[at].
func (s scanner) next(code string, at int) (Kind, int) {
	rest := code[at:]
	if len(s.block) == 2 && strings.HasPrefix(rest, s.block[0]) {
		return Comment, through(rest, len(s.block[0]), s.block[1])
	}
	// In $# or a/#b, the # starts no comment.
	if mark := prefixOf(rest, s.line...); mark != "" && (mark != "#" || at == 0 || strings.Contains(" \t\n", code[at-1:at])) {
		return Comment, through(rest, 0, "\n")
	}
	if quote := prefixOf(rest, s.long...); quote != "" {
		return String, through(rest, len(quote), quote)
	}
	if quote := prefixOf(rest, s.quotes...); quote != "" {
		return quoted(rest)
	}
	length := len(rest) - len(strings.TrimLeftFunc(rest, isWordPart))
	word := rest[:length]
	switch {
	case length == 0:
		return Text, 1
	case word[0] >= '0' && word[0] <= '9':
		return Number, length
	case s.keywords[word], s.anyCase && s.keywords[strings.ToLower(word)]:
		return Keyword, length
	}
	return Text, length
}

func isWordPart(r rune) bool {
	return r == '_' || r > '~' || (r >= '0' && r <= '9') || (r >= 'a' && r <= 'z') || (r >= 'A' && r <= 'Z')
}

// quoted reads the string that s starts with. One that its line does not close
// is taken for text with an apostrophe in it.
func quoted(s string) (Kind, int) {
	i := 1
	for ; i < len(s) && s[i] != '\n'; i++ {
		switch s[i] {
		case '\\':
			i++
		case s[0]:
			return String, i + 1
		}
	}
	return Text, min(i, len(s))
}

// through returns the length of s up to and including the first end after
// skip, or all of it.
func through(s string, skip int, end string) int {
	if i := strings.Index(s[skip:], end); i >= 0 {
		return skip + i + len(end)
	}
	return len(s)
}

func prefixOf(s string, prefixes ...string) string {
	for _, prefix := range prefixes {
		if strings.HasPrefix(s, prefix) {
			return prefix
		}
	}
	return ""
}
