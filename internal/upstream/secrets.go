package upstream

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/upstream/oauth"
)

const (
	// Masking anything shorter would take ordinary words apart.
	shortestSecret = 4
	shortestToken  = 8
)

// scrubber masks an upstream's secrets in what the upstream says. Its credentials
// are masked everywhere. A failure is apt to quote any setting, and nothing relies on
// its exact words, so there all values that might be secret are masked too.
type scrubber struct {
	values     *strings.Replacer // of all that might be secret
	configured []string          // the credentials among them
	account    *oauth.Account    // nil if iris does not sign in to it

	mu     sync.Mutex
	tokens []string // the login's, when masker was made
	masker masker
}

func newScrubber(cfg config.Upstream) *scrubber {
	var secrets []string
	for _, values := range []map[string]string{cfg.Env, cfg.Headers} {
		for _, v := range values {
			secrets = append(append(secrets, secretsInValue(v)...), passwordIn(v)...)
		}
	}
	for _, name := range cfg.PassEnv {
		if secrets = append(secrets, passwordIn(os.Getenv(name))...); !slices.Contains(desktopVariables, name) {
			secrets = append(secrets, secretsInValue(os.Getenv(name))...)
		}
	}
	if cfg.OAuth != nil {
		secrets = append(secrets, cfg.OAuth.ClientSecret)
	}
	secrets = slices.Concat(secrets, secretsInArgs(cfg.Args), secretsInURL(cfg.URL))
	for _, secret := range secrets { // a server may quote one as it would send it
		quoted, _ := json.Marshal(secret)
		secrets = append(secrets, string(quoted[1:len(quoted)-1]), url.QueryEscape(secret))
	}
	var pairs []string
	for _, secret := range longestFirst(slices.DeleteFunc(secrets, isPlainlyNoSecret)) {
		pairs = append(pairs, secret, mask)
	}
	configured := credentialsOf(cfg)
	return &scrubber{values: strings.NewReplacer(pairs...), configured: configured, masker: newMasker(configured)}
}

func isPlainlyNoSecret(value string) bool {
	return len(value) < shortestSecret || strings.EqualFold(value, "true") || strings.EqualFold(value, "false") || isPlainPath(value)
}

// secretsInValue also returns the X of "Bearer X", and the lines of a key.
func secretsInValue(value string) []string { return append(strings.Fields(value), value) }

// secretsInArgs returns the arguments that may be secrets: the value in NAME=VALUE
// or NAME:VALUE, the word after an option such as --token, and any long word that is
// not a path.
func secretsInArgs(args []string) (secrets []string) {
	afterSecretOption := false
	for _, arg := range args {
		_, value, named := strings.Cut(strings.Replace(arg, ":", "=", 1), "=")
		if named {
			secrets = slices.Concat(secrets, secretsInValue(value), passwordIn(arg), passwordIn(value))
		}
		if afterSecretOption || (!named && len(arg) >= 20 && !strings.ContainsAny(arg, `/\`)) {
			secrets = append(secrets, arg)
		}
		afterSecretOption = !named && strings.HasPrefix(arg, "-") &&
			slices.ContainsFunc([]string{"auth", "key", "pass", "secret", "token"}, func(word string) bool { return strings.Contains(strings.ToLower(arg), word) })
	}
	return secrets
}

// passwordIn returns the credentials in a value such as postgres://me:secret@db.
func passwordIn(value string) []string {
	u, err := url.Parse(value)
	if err != nil || u.User == nil {
		return nil
	}
	password, _ := u.User.Password()
	return []string{u.User.String(), password, base64.StdEncoding.EncodeToString([]byte(u.User.Username() + ":" + password))}
}

func secretsInURL(address string) []string {
	u, err := url.Parse(address)
	if err != nil {
		return nil
	}
	secrets := append(passwordIn(address), u.User.Username(), u.RawQuery)
	for _, values := range u.Query() {
		secrets = append(secrets, values...)
	}
	for segment := range strings.SplitSeq(u.Path+"/"+u.EscapedPath(), "/") {
		if len(segment) >= 8 { // shorter ones are words, such as "mcp"
			secrets = append(secrets, segment)
		}
	}
	return secrets
}

// scrub masks the configured values and the login's tokens.
func (s *scrubber) scrub(text string) string {
	return s.values.Replace(string(s.credentials().inText([]byte(text))))
}

// scrubResult masks the configured values in a failed tool's result, which is how
// most servers pass on an exception. It leaves the result's structure alone, since a
// value may be a word such as "text".
func (s *scrubber) scrubResult(raw json.RawMessage) json.RawMessage {
	changed := false
	var scrub func(value any) any
	scrub = func(value any) any {
		switch v := value.(type) {
		case string:
			masked := s.values.Replace(v)
			changed = changed || masked != v
			return masked
		case []any:
			for i := range v {
				v[i] = scrub(v[i])
			}
		case map[string]any:
			isMedia := v["type"] == "image" || v["type"] == "audio"
			for key := range v {
				if key != "type" && key != "mimeType" && key != "blob" && (key != "data" || !isMedia) {
					v[key] = scrub(v[key])
				}
			}
		}
		return value
	}
	var result any
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.UseNumber()
	_ = decoder.Decode(&result) // the caller has parsed it once
	if scrub(result); changed {
		raw, _ = json.Marshal(result)
	}
	return raw
}

// credentials returns the masker of the configured credentials and the login's tokens.
func (s *scrubber) credentials() masker {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.account == nil {
		return s.masker
	}
	tokens := slices.DeleteFunc(s.account.Secrets(), func(token string) bool { return len(token) < shortestToken })
	if !slices.Equal(tokens, s.tokens) {
		s.tokens = tokens
		s.masker = newMasker(slices.Concat(s.configured, tokens))
	}
	return s.masker
}
