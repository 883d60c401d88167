package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/jobs"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

// newJobOptions are the flags of "job new".
type newJobOptions struct {
	app  *app
	cmd  *cobra.Command
	job  wire.NewJobArgs
	tell *tellOptions
	from string
	yes  bool
}

func (a *app) jobNewCommand() *cobra.Command {
	o := &newJobOptions{app: a, tell: a.newTellOptions()}
	cmd := command("new TEAM/JOB [MESSAGE] [-]", "Make a job with a worktree and a branch of its own; given a message, act like tell", o.run)
	o.cmd = cmd
	cmd.ValidArgsFunction = completeNewJob
	cmd.Example = `  iris job new build/fix "fix the retry bug" --from . --mode acceptEdits --async
  iris job new build/review --in-place --model opus`
	f := cmd.Flags()
	f.StringVar(&o.job.Base, "base", "", "start from this `commit` of the team's repository instead of its HEAD")
	f.StringVar(&o.from, "from", "", "start from your checkout in this `folder`, with its unpushed and uncommitted work")
	_ = cmd.MarkFlagDirname("from")
	f.BoolVar(&o.yes, "yes", false, "with --from, send a history that the team's repository does not share without asking")
	f.BoolVar(&o.job.InPlace, "in-place", false, "share the team's folder instead of making a worktree")
	f.StringVar(&o.job.Model, "model", "", "the model of the job's Claude (default the team's)")
	f.StringVar(&o.job.Mode, "mode", "", "its permission mode, such as acceptEdits or plan (default the team's)")
	f.StringArrayVar(&o.job.Allow, "allow", nil, "let it do what this `rule` covers unasked, such as 'Bash(npm test *)'; repeat it for more")
	o.tell.addFlags(cmd)
	o.tell.untilBegun = true // its user may close the lid next
	cmd.Flag("async").Usage = "print the message's id, and return once the job has begun; \"iris team result\" gets the reply"
	return cmd
}

func (o *newJobOptions) run(args []string) error {
	message := args[1:]
	o.job.Team, o.job.Job, _ = strings.Cut(args[0], "/")
	if err := o.checkFlags(len(message) > 0); err != nil {
		return usageError{err}
	}
	if err := checkArgumentsAreText(); err != nil {
		return err
	}
	if len(message) > 0 {
		if err := o.readMessage(message); err != nil {
			return err
		}
	}
	made, err := o.make()
	if err != nil {
		return badArguments(err)
	}
	name := access.FullName(made.Team, made.Job.Job)
	if len(message) > 0 {
		terminal.Note("%s", describeMade(made))
		noteWarnings(&wire.Outcome{Warnings: made.Warnings})
		return o.tell.sendTo(name)
	}
	return o.app.print(made, func() {
		sayOutcome(&wire.Outcome{Message: describeMade(made), Warnings: made.Warnings})
		terminal.Note(`go on with "iris tell %s MESSAGE" or "iris chat %[1]s"`, name)
	})
}

// checkFlags finds the mistakes that need no daemon, before anything is sent or made.
func (o *newJobOptions) checkFlags(hasMessage bool) error {
	given := o.cmd.Flags().Changed
	if o.job.Team == "" || o.job.Job == "" {
		return problem.New(problem.Invalid, "name the team and the new job, as TEAM/JOB").WithHint(`for example "iris job new %s/fix"`, cmp.Or(o.job.Team, "build"))
	}
	starts := slices.DeleteFunc([]string{"base", "from", "in-place"}, func(flag string) bool { return !given(flag) })
	if len(starts) > 1 {
		return fmt.Errorf("--%s and --%s each say what the job starts from; give one", starts[0], starts[1])
	}
	for _, flag := range []string{"base", "from", "model", "mode"} {
		if given(flag) && o.cmd.Flag(flag).Value.String() == "" { // as from a variable that is not set
			return fmt.Errorf("--%s is empty", flag)
		}
	}
	if o.yes && o.from == "" {
		return errors.New("--yes is for --from")
	}
	for _, flag := range []string{"file", "save", "async", "timeout", "persist", "ttl-days"} {
		if given(flag) && !hasMessage {
			return fmt.Errorf("--%s is for a message, and there is none", flag)
		}
	}
	claude := config.JobClaude{Model: o.job.Model, Mode: o.job.Mode, Allow: o.job.Allow}
	return cmp.Or(jobs.ValidName(o.job.Job), claude.Check())
}

func (o *newJobOptions) readMessage(args []string) error {
	if err := o.tell.readMessage(args); err != nil {
		return err
	}
	if days := o.tell.send.TTLDays; !(days >= 0 && days <= wire.MaxTTLDays) {
		return usagef("--ttl-days must be between 0 and %d", wire.MaxTTLDays)
	}
	if len(o.tell.paths) == 0 {
		return nil
	}
	return o.app.ui.CheckFiles(o.tell.paths)
}

// make sends the checkout, if there is one, and makes the job while showing its setup.
func (o *newJobOptions) make() (_ *wire.MadeJob, err error) {
	a := o.app
	a.warnOfConfig(o.job.Team)
	if err := a.ensureDaemon(); err != nil {
		return nil, err
	}
	if o.from != "" {
		if err := o.checkNameIsFree(); err != nil {
			return nil, err
		}
		if o.job.FromCommit, o.job.FromChanges, err = a.sendCheckout(o.job.Team, o.from, o.yes); err != nil {
			return nil, err
		}
	}
	name := o.job.Team
	if cfg, err := a.loadConfig(); err == nil {
		name, _ = cfg.Resolve(name)
	}
	stop, err := a.ui.ShowSetup(name, o.job.Job)
	if err != nil {
		return nil, err
	}
	made, err := call(a, wire.NewJob, o.job)
	failure, answered := errors.AsType[*apiclient.Error](err)
	stop(err == nil || (answered && failure.Status == http.StatusBadGateway))
	return made, err
}

// checkNameIsFree spares sending a checkout for a job that would then be refused.
func (o *newJobOptions) checkNameIsFree() error {
	list, err := call(o.app, wire.ListJobs, wire.ListJobsArgs{AnyTeam: wire.AnyTeam{Team: o.job.Team}})
	if err != nil {
		return err
	}
	for _, j := range list.Jobs {
		if j.State == string(jobs.Ready) && strings.EqualFold(j.Job, o.job.Job) {
			return jobs.Taken(jobs.Job{Team: j.Team, Name: j.Job, State: jobs.Ready})
		}
	}
	return nil
}

func describeMade(j *wire.MadeJob) string {
	name := access.FullName(j.Team, j.Job.Job)
	if j.Branch == "" {
		return "made " + name + ", which shares its team's folder"
	}
	return fmt.Sprintf("made %s in %s, on the branch %s at %.12s", name, j.Folder, j.Branch, j.Base)
}
