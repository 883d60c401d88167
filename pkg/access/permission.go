package access

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Permission is a right that an operator credential can hold.
type Permission string

// The permissions. Admin includes all the others.
const (
	TeamTell    Permission = "team:tell"
	TeamWake    Permission = "team:wake"
	TeamSleep   Permission = "team:sleep"
	TeamCancel  Permission = "team:cancel"
	TeamClear   Permission = "team:clear"
	TeamCompact Permission = "team:compact"
	TeamFork    Permission = "team:fork"
	CacheRead   Permission = "cache:read"
	CacheWrite  Permission = "cache:write"
	StatusRead  Permission = "status:read"
	DebugRead   Permission = "debug:read"
	Admin       Permission = "admin"
)

var everyPermission = []Permission{
	TeamTell, TeamWake, TeamSleep, TeamCancel, TeamClear, TeamCompact, TeamFork,
	CacheRead, CacheWrite, StatusRead, DebugRead, Admin,
}

var roles = map[string]Grants{
	"viewer":    {"status:read", "cache:read"},
	"operator":  {"status:read", "cache:read", "team:tell", "team:wake"},
	"developer": {"status:read", "cache:read", "team:tell", "team:wake", "team:sleep", "team:clear", "debug:read"},
	"admin":     {"admin"},
}

// Grants lists what a credential holds: permissions, families such as
// "team:*", or "*", which is the same as "admin".
type Grants []string

// Role returns the grants of viewer, operator, developer or admin.
func Role(name string) (Grants, error) {
	grants, ok := roles[name]
	if !ok {
		return nil, fmt.Errorf("unknown role %q; the roles are %s", name, strings.Join(slices.Sorted(maps.Keys(roles)), ", "))
	}
	return slices.Clone(grants), nil
}

// Has reports whether any grant covers p.
func (g Grants) Has(p Permission) bool {
	family, _, _ := strings.Cut(string(p), ":")
	return slices.ContainsFunc(g, func(grant string) bool {
		return grant == string(p) || grant == string(Admin) || grant == "*" || (p != Admin && grant == family+":*")
	})
}

// Expand lists every permission that the grants cover.
func (g Grants) Expand() []Permission {
	return slices.DeleteFunc(slices.Clone(everyPermission), func(p Permission) bool { return !g.Has(p) })
}

// Validate names the first grant that covers no permission.
func (g Grants) Validate() error {
	for _, grant := range g {
		if len(Grants{grant}.Expand()) == 0 {
			return fmt.Errorf("unknown permission %q; the permissions are %s", grant, everyPermission)
		}
	}
	return nil
}
