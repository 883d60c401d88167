package auth

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
)

const (
	maxAuditedValue = 200
	maxAuditedTotal = 1000
	masked          = "[masked]"
)

// secretShapes finds iris's keys, JWTs and credentials after their scheme.
var secretShapes = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(ownPrefix + `\w{2,}_[\w-]+|` + ownPrefix + `[\w-]{20,}|eyJ[\w-]+\.[\w.-]*|(?i:bearer|basic) +\S+`)
})

// AuditHeaders returns the headers of api.auditHeaders that r has, as
// Name="value" pairs on one bounded line, with secrets masked.
func (a *Authenticator) AuditHeaders(r *http.Request) string {
	s := a.current.Load()
	var pairs []string
	room := maxAuditedTotal
	for _, name := range s.cfg.AuditHeaders {
		values := r.Header.Values(name)
		if len(values) == 0 {
			continue
		}
		value := masked
		if !s.screen.isSecret(name) {
			value = maskValue(strings.Join(values, ", "))
		}
		if pair := name + "=" + strconv.QuoteToASCII(value); len(pair) < room {
			pairs = append(pairs, pair)
			room -= len(pair) + 1
		}
	}
	return strings.Join(pairs, " ")
}

// maskValue masks before it cuts, or the cut could hide a secret's shape.
func maskValue(value string) string {
	value = secretShapes().ReplaceAllLiteralString(value[:min(len(value), 4*maxAuditedValue)], masked)
	if len(value) > maxAuditedValue {
		return value[:maxAuditedValue] + "..."
	}
	return value
}

// isSecret goes by the header's name. One whose exact value is required is a
// password too, whatever it is called.
func (s *screen) isSecret(name string) bool {
	lower := strings.ToLower(name)
	return slices.ContainsFunc([]string{"auth", "cookie", "credential", "jwt", "key", "passw", "secret", "session", "signature", "token"},
		func(word string) bool { return strings.Contains(lower, word) }) ||
		slices.ContainsFunc(s.required, func(h requiredHeader) bool { return h.pattern == nil && strings.EqualFold(h.name, name) })
}
