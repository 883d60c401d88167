package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/transfer"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/terminal/checkout"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

func (a *app) jobPullCommand() *cobra.Command {
	cmd := teamCommandOf("pull TEAM/JOB", "Fetch a job's commits and uncommitted work to the local branch iris/TEAM/JOB", func(args []string) error {
		repo, err := checkout.Open(a.ctx, ".")
		if err != nil {
			return err
		}
		p, err := repo.Pull(a.gitDial(args[0]))
		if err != nil {
			return err
		}
		return a.print(p, func() { sayPulled(p) })
	})
	cmd.Long = cmd.Short + ".\n\nRun it in your clone. It changes no file, and moves no branch that is checked out or has commits of yours.\n" +
		"Uncommitted work comes as one marked commit on top. With TEAM alone it pulls the team's own folder."
	cmd.Example = "  iris job pull build/fix && git merge iris/build/fix"
	return a.withHostKeyCheck(cmd)
}

func (a *app) jobPushCommand() *cobra.Command {
	cmd := teamCommandOf("push TEAM/JOB [REVISION]", "Move a job forward to your HEAD, or to another of your commits", func(args []string) error {
		repo, err := checkout.Open(a.ctx, ".")
		if err != nil {
			return err
		}
		p, err := repo.Push(a.gitDial(args[0]), optional(args, 1))
		if err != nil {
			return err
		}
		return a.print(p, func() { sayPushed(p) })
	})
	cmd.Long = cmd.Short + ".\n\nIt is a fast-forward only. The job's files follow, and keep their uncommitted work. With TEAM alone it moves the team's own checkout."
	cmd.Example = "  iris job push build/fix\n  iris job push build/fix iris/build/fix"
	return a.withHostKeyCheck(cmd)
}

// sendCheckout puts the checkout that holds dir on a team's host, for a job to start from. It
// returns its HEAD, and the commit of its uncommitted work or "".
func (a *app) sendCheckout(teamName, dir string, yes bool) (commit, changes string, err error) {
	repo, err := checkout.Open(a.ctx, dir)
	if err != nil {
		return "", "", err
	}
	consent := func(load checkout.Load, kinship checkout.Kinship) error {
		how := "shares no history with the repository of %s, so all of it"
		if kinship == checkout.Distant {
			how = "shares only an old and small part of its history with the repository of %s, so most of it"
		}
		fact := fmt.Sprintf("the git checkout %s "+how+" would go there: %s", load.Top, teamName, describeLoad(load))
		if !atTerminal() {
			return problem.Private(problem.Conflict, "%s", fact).WithHint("if that is the right folder and team, add --yes")
		}
		if !a.confirm(fact+". Send it?", false) {
			return errors.New("nothing was sent")
		}
		return nil
	}
	if yes {
		consent = nil
	}
	sent, err := repo.SendCheckout(a.gitDial(teamName), consent)
	if err != nil {
		return "", "", err
	}
	terminal.Note("sent from the git checkout %s: %s", sent.Top, describeLoad(sent.Load))
	noteLeftOut(sent.LeftOut)
	return sent.Commit, sent.Changes, nil
}

func describeLoad(l checkout.Load) string {
	return fmt.Sprintf("%s, %s and %s, %s", counted(l.Commits, "commit"), counted(l.Changed, "changed file"), counted(l.Untracked, "untracked file"), transfer.Size(l.Bytes))
}

// gitDial opens streams to a team or a job, and starts the daemon if it is not running.
func (a *app) gitDial(name string) checkout.Dial {
	return func(args wire.StreamArgs) (checkout.Stream, error) {
		defer a.ui.SayWaits()()
		defer a.warnOfOtherConfig()
		args.Team = name
		stream, err := a.client.Connect(a.ctx, args)
		if errors.Is(err, apiclient.ErrDown) {
			if err = a.ensureDaemon(); err == nil {
				stream, err = a.client.Connect(a.ctx, args)
			}
		}
		if err != nil {
			return nil, err
		}
		return &talliedStream{Stream: stream, tally: terminal.NewTally()}, nil
	}
}

// talliedStream shows a person how much has travelled.
type talliedStream struct {
	checkout.Stream
	tally *terminal.Tally
}

func (s *talliedStream) Read(p []byte) (int, error) {
	n, err := s.Stream.Read(p)
	s.tally.Add(n)
	return n, err
}

func (s *talliedStream) Write(p []byte) (int, error) {
	n, err := s.Stream.Write(p)
	s.tally.Add(n)
	return n, err
}

func (s *talliedStream) Close() {
	s.Stream.Close()
	s.tally.Clear()
}

func sayPulled(p *checkout.Pulled) {
	name := access.FullName(p.Team, p.Job)
	switch {
	case p.CommitCount > 0:
		say("pulled %s from %s to the branch %s", counted(p.CommitCount, "commit"), name, p.Branch)
		saySummary(p.Summary, "a merge would change %s")
	case p.Moved:
		say("%s has no commit that is new to you; the branch %s now matches it", name, p.Branch)
	default:
		say("nothing new: the branch %s has all that %s can send", p.Branch, name)
	}
	noteLeftOut(p.LeftOut)
	for _, note := range p.Notes {
		terminal.Note("%s", note)
	}
	if p.Stashes {
		say("your uncommitted changes are in the way of a plain merge, so this stashes them first; the stash stays, as a copy")
	}
	if p.Merge != "" {
		say("to merge it: %s", p.Merge)
	}
	if p.MergeCommitted != "" {
		say("without the uncommitted work: %s", p.MergeCommitted)
	}
}

func sayPushed(p *checkout.Pushed) {
	name := access.FullName(p.Team, p.Job)
	if p.From == p.To {
		say("nothing to push: %s is at %s already", name, shortCommit(p.To))
		return
	}
	moved := "its detached HEAD"
	if p.Branch != "" {
		moved = "its branch " + p.Branch
	}
	files := "and its files have followed"
	if len(p.NotFollowed) > 0 {
		files = "but not all of its files have followed"
	}
	say("pushed %s to %s; %s is now at %s, %s", counted(p.CommitCount, "commit"), name, moved, shortCommit(p.To), files)
	saySummary(p.Summary, "%s changed")
	for _, what := range p.NotFollowed {
		terminal.Note("warning: %s", what)
	}
	noteLeftOut(p.LeftOut)
}

func saySummary(s checkout.Summary, filesHeading string) {
	for _, c := range s.Commits {
		say("  %s %s", shortCommit(c.ID), c.Subject)
	}
	if more := s.CommitCount - len(s.Commits); more > 0 {
		say("  and %d more", more)
	}
	say(filesHeading, counted(s.FileCount, "file"))
	for _, f := range s.Files {
		say("  %s %s", f.Status, f.Path)
	}
	if more := s.FileCount - len(s.Files); more > 0 {
		say("  and %d more", more)
	}
}

func noteLeftOut(list []string) {
	for _, what := range list {
		terminal.Note("warning: left out: %s", what)
	}
}

func shortCommit(id string) string { return id[:12] }

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
