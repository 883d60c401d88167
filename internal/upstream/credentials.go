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

// secretWord matches the end of a word that names a credential.
const secretWord = `(token|secrets?|passw(or)?ds?|passphrase|credentials?|creds|cookies?|authorization|bearer|keys?|pass|pwd|\b(auth|jwt|pat|pw|sig|signature))`

// openKey matches the name of a key that opens nothing.
const openKey = `(cache|object|partition|primary|project|public|sort|space) ?keys?`

// These match a name that wordsOf has taken apart.
var (
	endsInSecret   = lazyRegexp(secretWord + `$`)
	mentionsSecret = lazyRegexp(`(` + secretWord + `|session(id)?)\b`)
	// falseSecret matches a switch, such as --no-auth, and other names that only sound secret.
	falseSecret = lazyRegexp(`^(no|disable|enable|skip|use) |\b(bypass|client id|` + openKey + `)$`)
	// identifierName matches the name of what may look random and be no secret.
	identifierName = lazyRegexp(`\b(commit|dir|file|host|ids?|name|path|version|` + openKey + `)$`)
	// maybePassword matches a name that is sometimes a password's. -p is also a port or a project.
	maybePassword = lazyRegexp(`^p$|passw|pwd|session ?(id)?$`)
	userName      = lazyRegexp(`^u$|\b(user|login)$`)
)

// These match in a value.
var (
	// assignment matches NAME=VALUE or NAME: VALUE in an option, a cookie, a connection string or JSON.
	assignment = lazyRegexp(`([\w.-]+)["']?\s*[=:]\s*["']?([^\s"';,=][^"';,]*)`)
	address    = lazyRegexp(`[A-Za-z][A-Za-z0-9+.-]*://[^\s";]+`)
	withScheme = lazyRegexp(`(?i)^(apikey|basic|bearer|token) +\S+$`)
	// passwordInAddress is looser than url.Parse, as drivers are. It also matches portAndMore.
	passwordInAddress = lazyRegexp(`://[^\s:/@]*:(\S+?)@[^\s@]*?(?:[\s,"]|$)`)
	portAndMore       = lazyRegexp(`^\d+(/|[;?].*=)`)
	// passwordInDSN matches an address with no scheme, such as me:x@tcp(db)/app or me:x@db:3306.
	passwordInDSN = lazyRegexp(`^[\w.-]+:([^\s/]\S*)@(?:\w+\(|[\w.-]*/|[\w.-]+:[1-9]\d{1,4}(?:/|$))`)
)

func lazyRegexp(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

// commonWords are switches, programs and well-known default passwords, which results are full of.
var commonWords = []string{"changeme", "database", "disabled", "optional", "password", "postgres", "python3", "required"}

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
			if attached, ok := strings.CutPrefix(arg, "-p"); ok { // as mysql takes a password
				found = append(found, credentialsIn("-p", attached)...)
			}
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

var wordStart = lazyRegexp(`([a-z])([A-Z])`)

// wordsOf returns a name's words, in lower case and with spaces between them.
func wordsOf(name string) string {
	spaced := strings.ToLower(wordStart().ReplaceAllString(name, "$1 $2"))
	return strings.Join(strings.FieldsFunc(spaced, func(r rune) bool { return !unicode.IsLetter(r) }), " ")
}

// credentialsIn returns the credentials in one value, whose name may be "".
func credentialsIn(name, value string) (found []string) {
	name = wordsOf(name)
	value = strings.TrimSpace(value)
	suspect := mentionsSecret().MatchString(name) && !falseSecret().MatchString(name)
	secret := suspect && endsInSecret().MatchString(name)
	if words := strings.Fields(value); len(words) > 1 { // it may be a command line or a connection string
		found = credentialsInArgs(words)
	}
	switch {
	case isPlainPath(value), isKeyFile(value):
		return found
	case !suspect && rootedPath().MatchString(value), !secret && isRelativePath(value):
		return found
	}
	found = append(found, passwordsByPlace(name, value)...)
	rest := address().ReplaceAllStringFunc(value, func(text string) string {
		found = append(found, credentialsInURL(text)...)
		return ""
	})
	named := secret || (maybePassword().MatchString(name) && looksLikePassword(value))
	if (named && rest != "") || withScheme().MatchString(value) {
		found = append(found, partsOfSecret(value)...)
	}
	rest = assignment().ReplaceAllStringFunc(rest, func(text string) string {
		parts := assignment().FindStringSubmatch(text)
		found = append(found, credentialsIn(parts[1], parts[2])...)
		return parts[1] + " "
	})
	if !suspect && identifierName().MatchString(name) {
		return found
	}
	for word := range strings.FieldsFuncSeq(rest, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`"',;`, r) }) {
		if looksRandom(word) || (suspect && mayBeRandom(word)) {
			found = append(found, word)
		}
	}
	return found
}

// passwordsByPlace returns what follows a user's name in value. name is from wordsOf.
func passwordsByPlace(name, value string) (found []string) {
	for _, match := range passwordInAddress().FindAllStringSubmatch(value, -1) {
		if !portAndMore().MatchString(match[1]) {
			decoded, _ := url.PathUnescape(match[1])
			found = append(found, match[1], decoded)
		}
	}
	if match := passwordInDSN().FindStringSubmatch(value); match != nil {
		found = append(found, match[1])
	}
	user, password, _ := strings.Cut(value, ":")
	if userName().MatchString(name) && password != user { // docker's --user takes a user and its group
		found = append(found, password)
	}
	return found
}

// partsOfSecret returns what a server may repeat of a secret, such as the X of
// "Bearer X", or the password in "Basic X", "me:X" or "me/X".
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
	afterUser := value[strings.IndexAny(value, ":/")+1:]
	return []string{value, afterUser, rest} // its first word may be another scheme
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
