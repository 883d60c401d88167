package ops

import (
	"fmt"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/access"
)

// Notices returns a config's own notices, and those about rules that only the
// table of operations can tell are mistakes.
func Notices(cfg *config.Config) []string {
	var tools []string
	for _, spec := range All() {
		if spec.Tool {
			tools = append(tools, spec.Names()...)
		}
	}
	notices := slices.Clone(cfg.Notices)
	for _, name := range cfg.TeamNames() {
		p, key := cfg.Teams[name].Permissions, "teams."+name+".reverseMcpPermissions."
		if p == nil {
			continue
		}
		check := func(list, pattern string) {
			if why := strayPattern(cfg, tools, pattern); why != "" {
				notices = append(notices, fmt.Sprintf("%s%s: %.80q %s", key, list, pattern, why))
			}
		}
		for _, pattern := range p.AllowedTools {
			check("allowedTools", pattern)
		}
		for _, pattern := range p.DeniedTools {
			check("deniedTools", strings.ToLower(pattern)) // a denial ignores case
		}
		if _, sends := access.Match(p.AllowedTools, SendMessage.Name); sends && len(p.AllowedTargets) == 0 {
			notices = append(notices, key+"allowedTargets: names no team, so every message that this team sends is refused")
		}
	}
	return notices
}

// strayPattern says why a pattern can match no tool, or "" if it can.
func strayPattern(cfg *config.Config, tools []string, pattern string) string {
	isGlob := func(s string) bool { return strings.ContainsAny(s, `*?[\`) }
	if lender, _, lent := strings.Cut(pattern, "__"); lent && !isGlob(lender) {
		for name := range cfg.Upstreams {
			if strings.EqualFold(name, lender) {
				return ""
			}
		}
		return "matches no tool, since there is no upstream of that name"
	}
	matches := func(tool string) bool { _, ok := access.Match([]string{pattern}, tool); return ok }
	if slices.ContainsFunc(tools, matches) || (isGlob(pattern) && len(cfg.Upstreams) > 0) {
		return ""
	}
	return fmt.Sprintf("matches no tool; the nearest is %s", config.Nearest(pattern, tools))
}
