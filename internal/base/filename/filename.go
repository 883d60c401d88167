// Package filename makes the names under which files from elsewhere are saved.
package filename

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"
	"unicode"
)

const (
	maxNameBytes      = 200
	maxExtensionBytes = 16
)

// reservedStems begin the names of files that Claude loads as instructions, and
// of Windows's devices.
var reservedStems = strings.Fields(`claude agents con prn aux nul
	com1 com2 com3 com4 com5 com6 com7 com8 com9 lpt1 lpt2 lpt3 lpt4 lpt5 lpt6 lpt7 lpt8 lpt9`)

// Safe returns the last part of a path as a name that is harmless in any
// folder, on a terminal, and between quotes in a shell. It keeps spaces and the
// letters of every script. The name is not hidden, can't be taken for an option,
// and is not one that Claude loads instructions from.
func Safe(name string) string {
	name = name[strings.LastIndexAny(name, `/\`)+1:]
	name = strings.Map(func(r rune) rune {
		switch {
		case unicode.Is(unicode.Zs, r):
			return ' '
		case r == unicode.ReplacementChar:
		case unicode.In(r, unicode.Letter, unicode.Mark, unicode.Number, unicode.So), strings.ContainsRune("._-+,=@()", r):
			return r
		}
		return '_'
	}, name)
	if name = strings.TrimLeft(strings.TrimRight(name, ". "), " "); name == "" {
		return "file"
	}
	name = shortened(name)
	stem, _, _ := strings.Cut(name, ".")
	reserved := slices.ContainsFunc(reservedStems, func(s string) bool { return strings.EqualFold(s, strings.TrimSpace(stem)) })
	if reserved || name[0] == '.' || name[0] == '-' {
		return shortened("_" + name)
	}
	return name
}

func shortened(name string) string {
	if len(name) <= maxNameBytes {
		return name
	}
	stem, extension := splitExtension(name)
	return cmp.Or(strings.TrimRight(strings.ToValidUTF8(stem[:maxNameBytes-len(extension)], ""), ". "), "file") + extension
}

func splitExtension(name string) (stem, extension string) {
	if extension = path.Ext(name); strings.HasSuffix(name, ".tar"+extension) {
		extension = ".tar" + extension
	}
	if len(extension) > maxExtensionBytes {
		extension = ""
	}
	return strings.TrimSuffix(name, extension), extension
}

// Numbered returns the nth choice for a name: "a.txt", then "a-2.txt".
func Numbered(name string, n int) string {
	if n == 1 {
		return name
	}
	stem, extension := splitExtension(name)
	return fmt.Sprintf("%s-%d%s", stem, n, extension)
}
