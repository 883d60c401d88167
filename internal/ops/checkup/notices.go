package checkup

import (
	"fmt"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/upstream"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

// Notices returns a config's own notices, and adds one for each rule that names no
// tool. It does not check rules about lent tools.
func Notices(cfg *config.Config) []string { return ownTools(cfg).Notices() }

// ToolIndex is what is known of the tools that a rule could name.
type ToolIndex struct {
	cfg    *config.Config
	names  []string
	listed map[string]bool // the upstreams whose tools are all among names
}

func ownTools(cfg *config.Config) ToolIndex {
	index := ToolIndex{cfg: cfg, listed: map[string]bool{}}
	for _, spec := range wire.All() {
		if spec.Tool {
			index.names = append(index.names, spec.Names()...)
		}
	}
	return index
}

// Notices is the package's Notices, for the tools in the index.
func (x ToolIndex) Notices() []string {
	notices := slices.Clone(x.cfg.Notices)
	for _, name := range x.cfg.TeamNames() {
		p, key := x.cfg.Teams[name].Permissions, "teams."+name+".reverseMcpPermissions."
		if p == nil {
			continue
		}
		for _, list := range []struct {
			name     string
			patterns []string
		}{{"allowedTools", p.AllowedTools}, {"deniedTools", p.DeniedTools}, {"askTools", p.AskTools}} {
			for _, pattern := range list.patterns {
				if why := x.WhyNoTool(pattern); why != "" {
					notices = append(notices, fmt.Sprintf("%s%s: %.80q %s", key, list.name, pattern, why))
				}
			}
		}
		if _, sends := access.Match(p.AllowedTools, wire.SendMessage.Name); sends && len(p.AllowedTargets) == 0 {
			notices = append(notices, fmt.Sprintf(`%sallowedTargets: names no team, so every message that this team sends is refused; run "iris team allow %s --target TEAM"`, key, name))
		}
	}
	return notices
}

// WhyNoTool says why a pattern can match no tool, or "" if it can.
func (x ToolIndex) WhyNoTool(pattern string) string {
	if slices.ContainsFunc(x.names, func(tool string) bool { _, ok := access.Match([]string{pattern}, tool); return ok }) {
		return ""
	}
	start := pattern // what every match starts with
	if i := strings.IndexAny(pattern, `*?[\`); i >= 0 {
		start = pattern[:i]
	}
	for name := range x.cfg.Upstreams {
		if !x.listed[name] && (strings.HasPrefix(start, name+"__") || (start != pattern && strings.HasPrefix(name+"__", start))) {
			return "" // it may match a tool that is not known yet
		}
	}
	if lender, _, lent := strings.Cut(start, "__"); lent {
		if _, exists := x.cfg.Upstreams[lender]; !exists {
			return "matches no tool, since there is no upstream of that name"
		}
	}
	return "matches no tool; the nearest is " + config.Nearest(pattern, x.names)
}

// WhyNoTeam says why a pattern names no team, or "" if it does.
func WhyNoTeam(cfg *config.Config, pattern string) string {
	matches := func(name string) bool { _, ok := access.Match([]string{pattern}, name); return ok }
	if _, exists := cfg.Resolve(pattern); exists || slices.ContainsFunc(cfg.TeamNames(), matches) {
		return ""
	}
	if like := cfg.SuggestTeam(pattern); like != "" {
		return "matches no team; the nearest is " + like
	}
	return "matches no team"
}

// KnownTools lists iris's own tools, and those of the lent servers that have been listed.
func KnownTools(cfg *config.Config, upstreams *upstream.Manager) ToolIndex {
	index := ownTools(cfg)
	for _, tool := range upstreams.Tools() {
		index.names = append(index.names, tool.Name)
	}
	for _, u := range upstreams.Status() {
		index.listed[u.Name] = u.Listed
		for _, changed := range u.Held {
			index.names = append(index.names, u.Name+"__"+changed)
		}
	}
	return index
}
