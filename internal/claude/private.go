package claude

import (
	"cmp"
	"maps"
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// maxPrivatePatterns bounds the patterns that Claude is given at once. A search takes
// it a second or so with this many, and with 10,000 it runs out of time and finds nothing.
const maxPrivatePatterns = 400

// Private lists what is in a project's folder, but is not for a guest.
type Private struct {
	Folder string   // the real path, with "/" as its separator
	Paths  []string // relative to it; one that ends in "/" is a folder
}

// patterns returns globs, relative to the folder, that cover the paths. While there
// are too many, the largest group of one extension or name gets a single glob, which
// may cover some of the project's source too. kinds lists those, as in "*.o".
func (p Private) patterns() (globs, kinds []string, ok bool) {
	groups := map[string][]string{}
	for _, file := range p.Paths {
		glob := literalGlob(file)
		kind := path.Base(glob)
		if strings.HasSuffix(file, "/") {
			// Claude's rules ignore case, so one for the folder "build" itself would hide a file "BUILD".
			glob += "*"
			kind += "/*"
		} else if extension := path.Ext(kind); extension != "" && extension != kind {
			kind = "*" + extension
		}
		groups[kind] = append(groups[kind], glob)
	}
	largestFirst := func(a, b string) int { return cmp.Or(len(groups[b])-len(groups[a]), strings.Compare(a, b)) }
	count := len(p.Paths)
	for _, kind := range slices.SortedFunc(maps.Keys(groups), largestFirst) {
		if count <= maxPrivatePatterns {
			globs = append(globs, groups[kind]...)
			continue
		}
		count -= len(groups[kind]) - 1
		globs = append(globs, "**/"+kind)
		kinds = append(kinds, kind)
	}
	return globs, kinds, count <= maxPrivatePatterns
}

// within returns a glob that is relative to the folder as an absolute one. A Mac may
// have either part in either form of Unicode, so there can be up to four.
func (p Private) within(glob string) (absolute []string) {
	for _, folder := range spellings(literalGlob(p.Folder)) {
		for _, rest := range spellings(glob) {
			absolute = append(absolute, folder+"/"+rest)
		}
	}
	return absolute
}

func spellings(name string) []string {
	return slices.Compact([]string{norm.NFC.String(name), name, norm.NFD.String(name)})
}

// literalGlob returns a glob that matches a path, both as a permission rule and in
// claudeMdExcludes. The two share no way to escape a character, so one that could be
// special becomes a wildcard. That suits a glob that hides, and none that allows.
func literalGlob(name string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == utf8.RuneError:
			return '*'
		case r <= ' ', r == 0x7f, strings.ContainsRune(`[]*{}()!+@|^$"\,`, r):
			return '?'
		}
		return r
	}, name)
}

// maxExcludesBytes keeps a guest's settings within what one argument may hold.
const maxExcludesBytes = 64 << 10

// memoryExcludes returns the claudeMdExcludes that leave a guest only the instructions
// that are part of the project's source. For the zero Private, that is none.
func (p Private) memoryExcludes() []string {
	everything := []string{"**"}
	globs, _, ok := p.patterns()
	if p.Folder == "" || !ok {
		return everything
	}
	excludes := []string{"!" + literalGlob(norm.NFC.String(p.Folder)) + "/**", "**/CLAUDE.local.md"}
	for _, glob := range globs {
		excludes = append(excludes, p.within(glob+"{,/**}")...)
	}
	if len(strings.Join(excludes, "")) > maxExcludesBytes {
		return everything
	}
	return excludes
}
