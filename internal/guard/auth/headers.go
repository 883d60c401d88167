package auth

import (
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
)

const (
	maxAuditedValue = 200
	maxAuditedTotal = 1700 // leaves room for the rest of an audit entry's detail
	masked          = "[masked]"
)

// everyHeader, in api.auditHeaders, stands for all the headers of a request.
const everyHeader = "ALL"

// secretShapes finds iris's keys, JWTs, credentials after their scheme, and
// those in a URL, such as a Referer's.
var secretShapes = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(ownPrefix + `\w{2,}_[\w-]+|` + ownPrefix + `[\w-]{20,}|eyJ[\w-]+\.[\w.-]*|(?i:bearer|basic) +\S+` +
		`|[^/\s:@]*:[^/\s@]+@|(?i:\b[\w-]*(?:code|key|password|secret|sig|token)=)[^&\s]+`)
})

// AuditHeaders returns the headers of api.auditHeaders that r has, as
// Name="value" pairs on one bounded line, with secrets masked. If they don't
// fit, values are shortened first; headers left out after that are counted.
func (a *Authenticator) AuditHeaders(r *http.Request) string {
	s := a.current.Load()
	headers := s.auditedHeaders(r)
	for width := maxAuditedValue; ; width /= 2 {
		line, omitted := formatHeaders(headers, width)
		if omitted == 0 {
			return line
		}
		if width <= 2*len(masked) {
			return fmt.Sprintf("%s (+%d headers)", line, omitted)
		}
	}
}

type auditedHeader struct{ name, value string }

// auditedHeaders returns masked headers: those listed by name, then with ALL the others.
func (s *settings) auditedHeaders(r *http.Request) (headers []auditedHeader) {
	add := func(name string, values ...string) {
		switch {
		case len(values) == 0:
		case s.prechecks.isSecret(name):
			headers = append(headers, auditedHeader{maskValue(name), masked})
		default:
			headers = append(headers, auditedHeader{maskValue(name), maskValue(strings.Join(values, ", "))})
		}
	}
	listed := func(name string) bool {
		return slices.ContainsFunc(s.cfg.AuditHeaders, func(entry string) bool { return strings.EqualFold(entry, name) })
	}
	for _, name := range s.cfg.AuditHeaders {
		add(name, r.Header.Values(name)...)
	}
	if listed(everyHeader) {
		add("Host", r.Host)
		for _, name := range slices.Sorted(maps.Keys(r.Header)) {
			if !listed(name) {
				add(name, r.Header[name]...)
			}
		}
	}
	return headers
}

// formatHeaders cuts each value to width, and leaves out the pairs that do not fit.
func formatHeaders(headers []auditedHeader, width int) (line string, omitted int) {
	var pairs []string
	room := maxAuditedTotal - len(" (+1000000 headers)")
	for _, h := range headers {
		if len(h.value) > width {
			h.value = h.value[:width] + "..."
		}
		if pair := h.name + "=" + strconv.QuoteToASCII(h.value); len(pair) < room {
			pairs = append(pairs, pair)
			room -= len(pair) + 1
		} else {
			omitted++
		}
	}
	return strings.Join(pairs, " "), omitted
}

// maskValue masks the secrets in a value. It searches well beyond the part that will
// be kept, because a secret that was cut first might no longer be recognised.
func maskValue(value string) string {
	return secretShapes().ReplaceAllLiteralString(value[:min(len(value), 4*maxAuditedValue)], masked)
}

// secretWords are the parts of a header's name that mark it as a credential.
// The last three cover the dashboard's own.
var secretWords = []string{
	"assertion", "auth", "bearer", "cookie", "credential", "csrf", "hmac", "jwt", "key", "otp", "passw", "secret", "session", "signature", "token",
	"ticket", "x-iris-", "websocket-protocol",
}

// isSecret reports whether a header's value must be masked, going by its name. A
// header for which api.requiredHeaders demands an exact value is always a secret.
func (s *prechecks) isSecret(name string) bool {
	lower := strings.ToLower(name)
	return slices.ContainsFunc(secretWords, func(word string) bool { return strings.Contains(lower, word) }) ||
		slices.ContainsFunc(s.required, func(h requiredHeader) bool { return h.pattern == nil && strings.EqualFold(h.name, name) })
}
