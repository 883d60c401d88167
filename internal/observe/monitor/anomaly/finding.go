package anomaly

import (
	"fmt"
	"strings"
)

// The names of findings.
const (
	NewTool     = "FirstUseOfTool"
	NewTarget   = "FirstUseOfTarget"
	UnusualRate = "UnusualCallRate"
)

// Finding is something unusual, with the reason in words.
type Finding struct{ Name, Team, Summary string }

// novelties is what one batch of entries showed to be unusual about one team.
type novelties struct {
	tools, targets []string
	spike          string
}

func (n *novelties) findings(team string) []Finding {
	var found []Finding
	if len(n.tools) > 0 {
		found = append(found, Finding{NewTool, team, fmt.Sprintf("%s called %s for the first time", team, list(n.tools))})
	}
	if len(n.targets) > 0 {
		found = append(found, Finding{NewTarget, team, fmt.Sprintf("%s addressed %s for the first time", team, list(n.targets))})
	}
	if n.spike != "" {
		found = append(found, Finding{UnusualRate, team, team + " " + n.spike})
	}
	return found
}

func list(names []string) string {
	const shown = 5
	if len(names) <= shown {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}
