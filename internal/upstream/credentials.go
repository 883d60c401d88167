package upstream

import (
	"encoding/base64"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/iris-teams/iris/internal/config"
)

// This file tells an upstream's credentials from its other settings. A credential is
// known by its name, as in API_TOKEN=x, by its place, as in postgres://me:x@db, or
// because it looks random.

const (
	shortestCredential = 6
	shortestWord       = 8  // a credential of only letters, or only digits
	shortestRandom     = 16 // a credential that has no telling name
)

var (
	// secretName matches the lower-case name of a credential.
	secretName = lazyRegexp(`token|secret|passw|passphrase|credential|cookie|authorization|bearer|(key|pass|pwd)s?([^a-z]|$)|(^|[^a-z])(auth|jwt|pat|pw|sig|signature)([^a-z]|$)`)
	// ordinaryName matches a name that says what else its value is, as TOKEN_FILE and SORT_KEY do.
	ordinaryName = lazyRegexp(`(^|[^a-z])(commit|dir|file|header|host|ids?|method|mode|name|path|scopes?|type|user|username|version|(partition|primary|project|public|sort|space)[^a-z]?keys?)$`)
	// assignment matches NAME=VALUE or NAME: VALUE in an option, a cookie, a connection string or JSON.
	assignment = lazyRegexp(`([\w.-]+)["']?\s*[=:]\s*["']?([^\s"';,=][^"';,]*)`)
	address    = lazyRegexp(`[A-Za-z][A-Za-z0-9+.-]*://[^\s";]+`)
	rootedPath = lazyRegexp(`^(~?/|\.\.?/|[A-Za-z]:[\\/]|\\\\)`)
)

func lazyRegexp(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

// commonWords are switches and well-known default passwords, which results are full of.
var commonWords = []string{"changeme", "database", "disabled", "optional", "password", "postgres", "required"}

// credentialsOf returns the credentials in an upstream's settings.
func credentialsOf(cfg config.Upstream) []string {
	found := credentialsIn("", cfg.URL)
	for _, values := range []map[string]string{cfg.Env, cfg.Headers} {
		for name, value := range values {
			found = append(found, credentialsIn(name, value)...)
		}
	}
	for _, name := range cfg.PassEnv {
		found = append(found, credentialsIn(name, os.Getenv(name))...)
	}
	found = append(found, credentialsInArgs(cfg.Args)...)
	if cfg.OAuth != nil {
		found = append(found, cfg.OAuth.ClientSecret)
	}
	return slices.DeleteFunc(found, passesForText)
}

// credentialsInArgs takes an option for the name of the argument after it.
func credentialsInArgs(args []string) (found []string) {
	option := ""
	for _, arg := range args {
		name, value, joined := strings.Cut(arg, "=")
		switch {
		case !strings.HasPrefix(arg, "-"):
			found = append(found, credentialsIn(option, arg)...)
			option = ""
		case joined:
			found = append(found, credentialsIn(name, value)...)
			option = ""
		default:
			found = append(found, credentialsIn("", arg)...)
			option = arg
		}
	}
	return found
}

// passesForText reports whether masking a value would hit ordinary words and numbers.
func passesForText(value string) bool {
	oneKind := strings.TrimFunc(value, unicode.IsLetter) == "" || strings.TrimFunc(value, unicode.IsDigit) == ""
	return len(value) < shortestCredential || (oneKind && len(value) < shortestWord) || slices.Contains(commonWords, strings.ToLower(value))
}

// credentialsIn returns the credentials in one value, whose name may be "".
func credentialsIn(name, value string) (found []string) {
	value = strings.TrimSpace(value)
	ordinary := ordinaryName().MatchString(strings.ToLower(name))
	secret := !ordinary && secretName().MatchString(strings.ToLower(name))
	if words := strings.Fields(value); len(words) > 1 { // it may be a command line or a connection string
		found = credentialsInArgs(words)
	}
	if rootedPath().MatchString(value) && (!secret || isPlainPath(value)) {
		return found
	}
	rest := address().ReplaceAllStringFunc(value, func(text string) string {
		found = append(found, credentialsInURL(text)...)
		return ""
	})
	if secret && rest != "" {
		found = append(found, partsOfSecret(value)...)
	}
	rest = assignment().ReplaceAllStringFunc(rest, func(text string) string {
		parts := assignment().FindStringSubmatch(text)
		found = append(found, credentialsIn(parts[1], parts[2])...)
		return parts[1] + " "
	})
	for word := range strings.FieldsFuncSeq(rest, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`"',;`, r) }) {
		if !ordinary && looksRandom(word) {
			found = append(found, word)
		}
	}
	return found
}

// isPlainPath tells a path from a password or a base64 key that happens to start with "/".
func isPlainPath(value string) bool {
	rest := rootedPath().ReplaceAllString(value, "")
	if rest == value || !strings.ContainsAny(rest, `./\`) || strings.ContainsAny(rest, "!#$%&*+=?^") {
		return false
	}
	return strings.ContainsAny(value, `._- \`) || !looksRandom(value)
}

// partsOfSecret returns what a server may repeat of a secret, such as the X of
// "Bearer X", or the password in "Basic X".
func partsOfSecret(value string) []string {
	scheme, rest, _ := strings.Cut(value, " ")
	rest = strings.TrimSpace(rest)
	switch {
	case strings.EqualFold(scheme, "Basic"):
		decoded, _ := base64.StdEncoding.DecodeString(rest)
		user, password, _ := strings.Cut(string(decoded), ":")
		return append(credentialsIn("", user), rest, password)
	case strings.EqualFold(scheme, "Bearer"):
		return []string{rest}
	}
	return []string{value, rest} // its first word may be another scheme
}

func credentialsInURL(text string) (found []string) {
	u, err := url.Parse(text)
	if err != nil {
		// A driver may accept what Go does not, such as a password with a bare "#".
		_, rest, _ := strings.Cut(text, "://")
		_, password, _ := strings.Cut(rest[:max(strings.LastIndex(rest, "@"), 0)], ":")
		return append(credentialsIn("", rest), password)
	}
	if password, ok := u.User.Password(); ok {
		found = append(found, password, base64.StdEncoding.EncodeToString([]byte(u.User.Username()+":"+password)))
	}
	found = append(found, credentialsIn("", u.User.Username())...)
	for pair := range strings.SplitSeq(u.RawQuery, "&") {
		name, value, _ := strings.Cut(pair, "=")
		if decoded, err := url.PathUnescape(value); err == nil {
			value = decoded
		}
		found = slices.Concat(found, credentialsIn("", name), credentialsIn(name, value))
	}
	if u.Host != "" { // the path of a file: address is just a path
		for segment := range strings.SplitSeq(u.Path, "/") {
			found = append(found, credentialsIn("", segment)...)
		}
	}
	return found
}

// looksRandom tells a generated key from a name such as claude-3-5-sonnet-20241022. A
// key keeps switching between letters and digits or into capitals, or else has a
// long unbroken run with both letters and several digits.
func looksRandom(word string) bool {
	const fewestSwitches, fewestDigits = 5, 5
	switches := 0
	for run := range strings.FieldsFuncSeq(word, isPunctuation) {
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
