package upstream

import (
	"slices"
	"strings"
	"unicode"
)

// This file says what a value looks like: a path, a password or a generated key.

var (
	rootedPath = lazyRegexp(`^(~?/|\.\.?/|[A-Za-z]:[\\/]|\\\\)`)
	keyFile    = lazyRegexp(`^[\w./\\ -]*(\.(crt|env|json|key|p8|p12|pem|pfx|toml|txt|ya?ml)|\bid_(ecdsa|ed25519|rsa))$`)
	// readable matches words and numbers. Base64 mixes its cases more than this allows.
	readable = lazyRegexp(`^((([A-Z]?[a-z]+)*[a-z\d]*|[A-Z\d]+)([._-]|$))+$`)
	// lowerCaseName matches the likes of my-app-2, @scope/server@1.2 and 8080:80/tcp.
	lowerCaseName = lazyRegexp(`^@?[a-z\d]*([._:/-][a-z\d]*(@[a-z\d]+)?)+$`)
	uuid          = lazyRegexp(`^[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}$`)
)

// isPlainPath tells a path from a password or a base64 key that happens to start with "/".
func isPlainPath(value string) bool {
	rest := rootedPath().ReplaceAllString(value, "")
	if rest == value || !strings.ContainsAny(rest, `./\`) || strings.ContainsAny(rest, "!#$%&*+=?^") {
		return false
	}
	return strings.ContainsAny(value, `._- \`) || !looksRandom(value)
}

// isKeyFile reports whether value names a file of a kind that holds credentials.
func isKeyFile(value string) bool { return keyFile().MatchString(value) }

// isRelativePath tells a path such as data/q1-2024 from a key that has slashes.
func isRelativePath(value string) bool {
	segments := strings.Split(strings.ReplaceAll(value, `\`, "/"), "/")
	return len(segments) > 1 && !slices.ContainsFunc(segments, func(segment string) bool {
		return !readable().MatchString(segment) || looksRandom(segment)
	})
}

// looksLikePassword reports whether value is one word that has letters and digits, and
// is not written as a name is.
func looksLikePassword(value string) bool {
	return strings.ContainsFunc(value, unicode.IsLetter) && strings.ContainsFunc(value, unicode.IsDigit) &&
		!strings.ContainsFunc(value, unicode.IsSpace) && !lowerCaseName().MatchString(value)
}

// mayBeRandom is a looser looksRandom, for a value whose name hints at a secret.
func mayBeRandom(word string) bool {
	jumbled := !strings.ContainsFunc(word, isPunctuation) && !readable().MatchString(word)
	return len(word) >= shortestRandom && (jumbled || looksLikePassword(word))
}

// looksRandom tells a generated key from a name such as claude-3-5-sonnet-20241022. A
// key keeps switching between letters and digits or into capitals, or else has a
// long unbroken run with both letters and several digits.
func looksRandom(word string) bool {
	const fewestSwitches, fewestDigits = 5, 5
	if uuid().MatchString(word) {
		return true
	}
	switches := 0
	for run := range strings.FieldsFuncSeq(word, isPunctuation) {
		if len(run) <= len("e2e") { // names are full of such abbreviations
			continue
		}
		digits := 0
		for i, r := range run {
			if unicode.IsDigit(r) {
				digits++
			}
			if i == 0 {
				continue
			}
			before := rune(run[i-1])
			if unicode.IsDigit(before) != unicode.IsDigit(r) || (unicode.IsLower(before) && unicode.IsUpper(r)) {
				switches++
			}
		}
		if len(run) >= shortestRandom && digits >= fewestDigits && digits < len(run) {
			return true
		}
	}
	return len(word) >= shortestRandom && switches >= fewestSwitches
}

// isPunctuation is true of all but ASCII letters and digits, which no encoder rewrites.
func isPunctuation(r rune) bool {
	return r > unicode.MaxASCII || (!unicode.IsLetter(r) && !unicode.IsDigit(r))
}
