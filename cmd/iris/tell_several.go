package main

import (
	"errors"
	"os"
	"path"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

func isPattern(name string) bool { return strings.ContainsAny(name, config.GlobChars) }

// matchesTeam compares a pattern with a team's name less its "team-", unless the pattern
// has that too. Otherwise "t*" would match every team.
func matchesTeam(pattern, name string) bool {
	if !strings.HasPrefix(pattern, config.TeamPrefix) {
		name = strings.TrimPrefix(name, config.TeamPrefix)
	}
	matched, _ := path.Match(pattern, name) // a malformed pattern matches nothing
	return matched
}

// namesMatching returns the teams that PATTERN matches, or for PATTERN/JOB that job of each.
func (a *app) namesMatching(word string) (names []string, err error) {
	pattern, job, _ := strings.Cut(word, "/")
	if isPattern(job) {
		return nil, usagef("a pattern matches teams, and not jobs: %q", word)
	}
	if _, err := path.Match(pattern, ""); err != nil {
		return nil, usagef("%q is not a pattern; write one such as 'web-*'", pattern)
	}
	list, err := call(a, wire.ListTeams, wire.From{})
	if err != nil {
		return nil, err
	}
	for _, t := range list.Teams {
		if matchesTeam(pattern, t.Name) {
			names = append(names, access.FullName(t.Name, job))
		}
	}
	if len(names) == 0 {
		return nil, problem.New(problem.NotFound, "no team matches %q", pattern).WithHint(`see "iris team list"`)
	}
	return names, nil
}

// sendToMatching is sendTo for a pattern. Every message is queued before any reply is
// awaited, so the daemon's pool decides how many run at once.
func (o *tellOptions) sendToMatching(pattern string) error {
	a := o.app
	defer o.warnOfLateInput()
	names, err := a.namesMatching(pattern)
	if err != nil {
		return err
	}
	for _, name := range names {
		if err := a.confirmHostKeys(name); err != nil {
			return err
		}
	}
	if err := a.ensureDaemon(); err != nil {
		return err
	}
	a.warnOfConfig(names[0])
	defer a.ui.SayWaits()()

	began := time.Now()
	all := make([]*answer, len(names))
	for i, name := range names {
		all[i] = &answer{label: name, name: name}
		all[i].reply, all[i].err = o.post(name)
	}
	if o.async {
		return a.showIDs(all)
	}
	err = a.collect(all, o.timeout, terminal.IsTerminal(os.Stdout))
	for _, name := range names {
		a.noteRefusals(name, began)
	}
	return err
}

func (o *tellOptions) post(name string) (sent *wire.Reply, err error) {
	if o.app.ctx.Err() != nil {
		return nil, errors.New("interrupted before the message was sent")
	}
	in := o.send
	in.ToTeam = name
	if in.Files, err = o.app.upload(name, o.paths); err != nil {
		return nil, err
	}
	return o.app.ui.Post(in)
}
