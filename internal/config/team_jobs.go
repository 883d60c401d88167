package config

import (
	"path"
	"slices"
	"strings"
	"unicode"

	"github.com/iris-teams/iris/internal/base/problem"
)

func (t *Team) checkJobs(c *checker, key string) {
	// A block of YAML that was pasted from Windows keeps its line ends, which no shell takes.
	t.JobSetup = strings.TrimSpace(strings.ReplaceAll(t.JobSetup, "\r\n", "\n"))
	if strings.ContainsRune(t.JobSetup, 0) {
		c.fail(key+".jobSetup", "remove it", "the value holds a NUL character")
	}
	key += ".jobsPath"
	checkArgument(c, key, t.JobsPath)
	switch {
	case t.JobsPath == "":
	case !t.IsRemote():
		t.JobsPath = c.localPath(key, t.JobsPath)
	case path.IsAbs(t.JobsPath) || strings.HasPrefix(t.JobsPath+"/", "~/"):
		home, rest, _ := strings.Cut(t.JobsPath, "/")
		t.JobsPath = home + path.Clean("/"+rest)
	default:
		c.fail(key, `start it with "/", or with "~/" for the home on the host`, "the path is relative")
	}
}

// JobClaude is what a job may set of its Claude, in place of its team's model and
// permissionMode, and beside its allowedTools.
type JobClaude struct {
	Model, Mode string
	Allow       []string
}

const maxJobRules = 100

// Check applies the config's checks of those keys, and gives Mode its usual name.
func (j *JobClaude) Check() error {
	if j.Mode != "" && !slices.Contains(permissionModes, j.Mode) {
		return problem.New(problem.Invalid, "%.40q is not a permission mode", j.Mode).WithHint("use one of %s", strings.Join(permissionModes, ", "))
	}
	j.Mode = usualMode(j.Mode)
	if j.Model != "" && !isArgument(j.Model) {
		return problem.New(problem.Invalid, "%.80q is not a model", j.Model).WithHint("give its name or alias, such as sonnet")
	}
	if len(j.Allow) > maxJobRules {
		return problem.New(problem.Invalid, "a job takes at most %d rules", maxJobRules).WithHint("put the others in the team's allowedTools")
	}
	for _, rule := range j.Allow {
		if !isArgument(rule) || strings.Contains(rule, "(") != strings.HasSuffix(rule, ")") {
			return problem.New(problem.Invalid, "%.80q is not a permission rule", rule).WithHint("write it like 'Bash(npm test *)'")
		}
	}
	return nil
}

func isArgument(value string) bool {
	return strings.TrimSpace(value) != "" && !strings.HasPrefix(value, "-") && !strings.ContainsFunc(value, unicode.IsControl)
}
