package claude

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
)

// liveSettings are the settings that iris changes while Claude runs. Claude replaces
// each one that is given, whole.
type liveSettings struct {
	Permissions    *permissions `json:"permissions,omitempty"`
	MemoryExcludes []string     `json:"claudeMdExcludes,omitempty"`

	Hooks map[string][]commandHooks `json:"hooks,omitzero"` // a Grant's
}

type permissions struct {
	Allow []string `json:"allow"`
	Deny  []string `json:"deny"`
}

// liveRules is what a Client has put in its liveSettings.
//
// Only a deny rule keeps a file out of what Grep and Glob find. But Claude refuses to
// Read such a file before any hook can ask a person. So a search's rules are in force
// only while it runs.
type liveRules struct {
	changing       sync.Mutex // held until Claude has answered, and guards the next two
	allow          []string
	memoryExcludes []string

	// searches has the deny rules of each search that is under way, by its ID. It is
	// guarded by the Client's mu, and is part of the Progress.
	searches map[string][]string
}

// SetRules replaces the rules of its last call with others that Claude need not
// ask about. They hold for this process only, and are written to no settings file.
func (s *Client) SetRules(ctx context.Context, rules []string) error {
	s.rules.changing.Lock()
	s.rules.allow = rules
	s.rules.changing.Unlock()
	return s.applyRules(ctx)
}

func (s *Client) applyRules(ctx context.Context) error {
	s.rules.changing.Lock()
	defer s.rules.changing.Unlock()
	s.mu.Lock()
	deny := slices.Concat(slices.Collect(maps.Values(s.rules.searches))...)
	s.mu.Unlock()
	slices.Sort(deny)
	// Claude takes null for no list at all.
	rules := permissions{Allow: append([]string{}, s.rules.allow...), Deny: append([]string{}, slices.Compact(deny)...)}
	return s.apply(ctx, liveSettings{Permissions: &rules})
}

func (s *Client) apply(ctx context.Context, settings liveSettings) error {
	req := controlRequest{Subtype: "apply_flag_settings", Settings: &settings}
	resp, err := s.call(ctx, req, nil)
	if err != nil {
		return err
	}
	return resp.refusal(req.Subtype)
}

// excludeMemory brings a guest's claudeMdExcludes up to date. Reading a file makes
// Claude load the instructions beside it, which may be newer than the process.
func (s *Client) excludeMemory(ctx context.Context, private Private) error {
	excludes := private.memoryExcludes()
	s.rules.changing.Lock()
	defer s.rules.changing.Unlock()
	if slices.Equal(excludes, s.rules.memoryExcludes) {
		return nil
	}
	s.rules.memoryExcludes = nil // not known until Claude has answered
	if err := s.apply(ctx, liveSettings{MemoryExcludes: excludes}); err != nil {
		return err
	}
	s.rules.memoryExcludes = excludes
	return nil
}

var errTooMuchToHide = errors.New("too many of the files there are kept from guests to leave them out; search a smaller folder")

// beginSearch keeps private files out of a search, until endSearch. It returns what
// the model should know about the result, or "".
func (s *Client) beginSearch(ctx context.Context, id string, private Private) (advice string, err error) {
	globs, kinds, ok := private.patterns()
	if !ok {
		return "", errTooMuchToHide
	}
	var rules []string
	for _, glob := range globs {
		for _, absolute := range private.within(glob) {
			rules = append(rules, "Read(/"+absolute+")")
		}
	}
	s.mu.Lock()
	full := len(s.rules.searches) >= maxAsked
	if !full {
		s.rules.searches[id] = rules
	}
	s.mu.Unlock()
	if full {
		return "", errors.New("too many searches are under way")
	}
	if err := s.applyRules(ctx); err != nil {
		return "", err
	}
	inForce, err := s.restrictions(ctx)
	if err != nil {
		return "", err
	}
	if slices.ContainsFunc(rules, func(rule string) bool { return !slices.Contains(inForce, rule) }) {
		return "", errors.New("claude ignores the rules that would hide them") // as under allowManagedPermissionRulesOnly
	}
	if len(kinds) > 0 {
		advice = fmt.Sprintf("This search left out everything named %s, since many such files are kept from guests. "+
			"A search of a smaller folder shows those that are the project's source.", strings.Join(kinds, " or "))
	}
	return advice, nil
}

// endSearch takes back the rules of a search, if it has any. The search stays listed
// until Claude has confirmed that, so that a lost link does not leave them in force.
func (s *Client) endSearch(ctx context.Context, id string) {
	s.mu.Lock()
	_, open := s.rules.searches[id]
	if open {
		s.rules.searches[id] = nil
	}
	s.mu.Unlock()
	if !open || s.applyRules(ctx) != nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.rules.searches, id)
}

// noteResult ends a search that failed or was refused, for which no hook is called.
func (s *Client) noteResult(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.rules.searches[id]) > 0 {
		s.rules.searches[id] = nil
		s.running.Go(func() { s.endSearch(s.ctx, id) })
	}
}

// restrictions returns the deny and ask rules that are in force, from every source.
func (s *Client) restrictions(ctx context.Context) (rules []string, err error) {
	var reply struct {
		State struct {
			ManagedOnly bool
			Rules       []struct {
				Behavior, Source, Rule string
				NotInEffect            bool
			}
		}
	}
	if err := s.query(ctx, controlRequest{Subtype: "list_permission_rules"}, &reply); err != nil {
		return nil, err
	}
	for _, r := range reply.State.Rules {
		ignored := r.NotInEffect || (reply.State.ManagedOnly && r.Source == "flagSettings")
		if r.Behavior != "allow" && !ignored {
			rules = append(rules, r.Rule)
		}
	}
	return rules, nil
}

// MayRead reports whether Claude's rules let it read a file of its project without
// asking. Claude is the judge, since only it knows every source of rules and their syntax.
func (s *Client) MayRead(ctx context.Context, file string) (bool, error) {
	rules, err := s.restrictions(ctx)
	if err != nil {
		return false, err
	}
	restricted := false
	for _, rule := range rules {
		tool, files, _ := strings.Cut(strings.TrimSuffix(rule, ")"), "(")
		if isRead, _ := path.Match(tool, "Read"); !isRead {
			continue
		}
		if files == "" || files == "*" { // read_file does not heed a rule for the whole tool
			return false, nil
		}
		restricted = true
	}
	if !restricted { // read_file would refuse some harmless names, such as "app_1.0~1.deb"
		return true, nil
	}
	resp, err := s.call(ctx, controlRequest{Subtype: "read_file", Path: file, MaxBytes: 1}, nil)
	return resp.Subtype == "success", err
}
