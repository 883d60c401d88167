package jobs

import (
	"context"
	"fmt"
	"io"
	"path"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/host/script"
)

// noPrompts keeps git and ssh from asking for credentials. No script has a terminal, so
// these are the windows that they could open. A team's env may set them again.
const noPrompts = `export GIT_TERMINAL_PROMPT=0 GIT_ASKPASS= SSH_ASKPASS_REQUIRE=never GCM_INTERACTIVE=never
unset SSH_ASKPASS GIT_DIR GIT_WORK_TREE GIT_INDEX_FILE GIT_COMMON_DIR
`

// Order says what worktree to make.
type Order struct {
	Job Job // with its Token
	// Revision is the commit to start from, or "" for the team's HEAD.
	Revision string
	// FromDesktop says that Revision is the desktop's HEAD. Changes is then the commit of
	// its uncommitted work, or "".
	FromDesktop bool
	Changes     string
	// Planned must store the job as it is going to be. The host makes nothing before that.
	Planned func(Job) error
	// Show gets the output of jobSetup as it comes.
	Show func(text string)
}

// Make makes a job's worktree and runs jobSetup there. It returns the job with what the
// host has added, and notes for a person. After an error the host undoes its work, but
// only Remove, of the job that was last Planned, confirms that.
func (s Site) Make(ctx context.Context, o Order) (Job, []string, error) {
	j := o.Job
	j.FromChanges = o.Changes
	l := &listener{token: j.Token}
	fields := map[string]*string{
		"checkout": &j.Checkout, "repository": &j.Repository, "worktree": &j.Worktree, "folder": &j.Folder,
		"branch": &j.Branch, "base": &j.Base,
	}
	var planned Job
	write := func(account script.Account) string { return s.makeScript(o, account) }
	err := s.Converse(ctx, s.Name, write, func(stdin io.Writer, stdout io.Reader) error {
		plans := 0
		l.said = func(word, value string) error {
			switch {
			case fields[word] != nil:
				*fields[word] = value
			case word == "plan":
				j.Maker = value
				if plans++; plans > maxPlans || !o.fits(j) {
					return errGarbled
				}
				if err := o.Planned(j); err != nil {
					return err
				}
				planned = j
				l.output = plain.Tail{}
				_, err := io.WriteString(stdin, "\n")
				return err
			case word == "setup":
				l.output = plain.Tail{}
				l.show = o.Show
				plans = maxPlans // what jobSetup prints is no plan
			case word == "refused":
				return l.refusal(value)
			default:
				return errGarbled
			}
			return nil
		}
		return l.listen(stdout)
	})
	if err != nil {
		return Job{}, nil, err
	}
	if planned.Worktree == "" {
		return Job{}, nil, errGarbled
	}
	planned.Maker = ""
	if planned.Branch != "iris/"+planned.Name {
		l.notes = append(l.notes, fmt.Sprintf("its branch is %s, since another job or branch is in the way of iris/%s", planned.Branch, planned.Name))
	}
	return planned, l.notes, nil
}

// maxPlans is how often the script may lose a name to another job.
const maxPlans = 16

func (s Site) makeScript(o Order, account script.Account) string {
	w := script.Workplace{Team: s.Team, Account: account}
	fromDesktop := ""
	if o.FromDesktop {
		fromDesktop = "1"
	}
	return "exec 2>&1\n" + assign("token", o.Job.Token) +
		script.Functions("job", "job_make", "job_fill", "work", "end") + w.OwnHandle() +
		script.Cd(s.Team, s.Team.Path) + " || refuse no-folder\n" +
		// These are read before the team's env can change HOME.
		"state=${XDG_STATE_HOME:-$HOME/.local/state} jobs_path=" + script.QuotePath(s.Team.JobsPath) + "\n" +
		noPrompts + w.Environment(s.Name) +
		"claude_path=$PATH\nPATH=$PATH:$own_path:/usr/local/bin:/opt/homebrew/bin\nown_path=$PATH\n" +
		assign("job", o.Job.Name) + assign("revision", o.Revision) + assign("changes", o.Changes) +
		assign("from_desktop", fromDesktop) + assign("setup", s.Team.JobSetup) + "make_job\n"
}

// fits reports whether a host's plan is one that the script could have made for this order.
func (o Order) fits(j Job) bool {
	for _, p := range []string{j.Checkout, j.Repository, j.Worktree, j.Folder} {
		if !isRealPath(p) {
			return false
		}
	}
	name := path.Base(j.Worktree)
	suffix, named := strings.CutPrefix(name, j.Name)
	_, hasMaker := script.ParseHandle(j.Maker)
	return named && numberPattern.MatchString(suffix) && (j.Branch == "iris/"+name || j.Branch == "iris-"+name) &&
		isUnder(j.Folder, j.Worktree) && !isUnder(j.Worktree, j.Checkout) && !isUnder(j.Checkout, j.Worktree) &&
		IsObjectID(j.Base) && (!o.FromDesktop || j.Base == o.Revision) && hasMaker && len(j.Maker) < maxDetail
}

var (
	numberPattern = regexp.MustCompile(`^(-[0-9]{1,2})?$`)
	rootPattern   = regexp.MustCompile(`^([A-Za-z]:)?/.`)
)

func isRealPath(p string) bool {
	return rootPattern.MatchString(p) && p == path.Clean(p) && len(p) <= 4096 && utf8.ValidString(p) && !strings.ContainsFunc(p, unicode.IsControl)
}

func isUnder(p, folder string) bool { return strings.HasPrefix(p+"/", folder+"/") }

// CheckFolder returns an error unless the team's folder is there, for a job that shares it.
func (s Site) CheckFolder(ctx context.Context) error {
	l := &listener{token: "iris"}
	l.said = func(_, value string) error { return l.refusal(value) }
	text := assign("token", l.token) + script.Functions("job") + script.Cd(s.Team, s.Team.Path) + " || refuse no-folder\nsay finished\n"
	return s.Converse(ctx, s.Name, func(script.Account) string { return text },
		func(_ io.Writer, stdout io.Reader) error { return l.listen(stdout) })
}
