package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

// answer is what has come of one of several messages.
type answer struct {
	label string      // goes before each line that is printed of it
	name  string      // TEAM or TEAM/JOB; "" for an id that names no message
	reply *wire.Reply // nil if the message was not sent, or not found
	err   error       // why it counts as failed
}

// replies is the JSON of several messages, in the order of their teams or ids.
type replies struct {
	Replies []*wire.Reply `json:"replies"`
}

// lookUp returns the messages with those ids, or prefixes, as they stand.
func (a *app) lookUp(ids []string) []*answer {
	all := make([]*answer, len(ids))
	fromName := map[string]int{}
	for i, id := range ids {
		reply, err := apiclient.Call(a.ctx, a.client, wire.MessageResult, wire.ResultArgs{MessageID: id, Timeout: new(wire.DoNotWait)})
		if err != nil {
			all[i] = &answer{label: id, err: err}
			continue
		}
		all[i] = &answer{label: reply.FullName(), name: reply.FullName(), reply: reply}
		fromName[reply.FullName()]++
	}
	for i, one := range all {
		if fromName[one.name] > 1 {
			one.label += " " + ids[i]
		}
	}
	return all
}

// collect waits for the messages and prints their replies: on a terminal as they come, and
// otherwise in order, so that one run's output can be compared with another's.
func (a *app) collect(all []*answer, timeout timeoutFlag, cancelOnInterrupt bool) error {
	asTheyCome := terminal.IsTerminal(os.Stdout)
	sent := make([]*wire.Reply, len(all))
	for i, one := range all {
		sent[i] = one.reply
		if one.reply == nil && asTheyCome {
			a.showAnswer(one)
		}
	}
	a.ui.AwaitAll(terminal.Awaited{
		Sent: sent, Timeout: timeout.millis(), CancelOnInterrupt: cancelOnInterrupt,
		Arrived: func(i int, reply *wire.Reply, err error) {
			all[i].reply = cmp.Or(reply, sent[i])
			all[i].err = err
			if asTheyCome {
				a.showAnswer(all[i])
			}
		},
	})
	if !asTheyCome {
		for _, one := range all {
			a.showAnswer(one)
		}
	}
	return a.conclude(all)
}

// showAnswer prints a reply with its label before every line, so that none of it can pass
// for another's. It saves the reply's files, and sets err if there is no reply.
func (a *app) showAnswer(one *answer) {
	if one.err == nil {
		r := one.reply
		if r.Notice != "" {
			terminal.Note("%s: %s", one.label, r.Notice)
		}
		if r.Status == wire.Done && !a.json {
			if _, err := fmt.Println(terminal.Rendered(strings.TrimSuffix(r.Response, "\n"), one.label+": ")); err != nil {
				one.err = unwritten(r, err)
			}
		}
		folder := ""
		if a.saveDir != "" {
			folder = filepath.Join(a.saveDir, one.name)
		}
		unsaved := a.showFiles(r, folder)
		a.noteFollowUps(r)
		one.err = cmp.Or(one.err, unsaved, a.whyNoReply(r))
	}
	one.noteFailure()
}

// noteFailure keeps each of its sentences to a line, since a host may have worded them.
func (one *answer) noteFailure() {
	if one.err == nil {
		return
	}
	terminal.Note("%s: %s", one.label, one.err)
	if hint := problem.Hint(one.err); hint != "" {
		terminal.Note("%s: hint: %s", one.label, hint)
	}
}

// showIDs prints the id and the team of each message that was sent.
func (a *app) showIDs(all []*answer) error {
	for _, one := range all {
		one.noteFailure()
		if one.err != nil || a.json {
			continue
		}
		fmt.Printf("%s\t%s\n", one.reply.MessageID, one.name)
		if one.reply.Notice != "" {
			terminal.Note("%s: %s", one.label, one.reply.Notice)
		}
		a.warnOfApprovals(one.reply.FullName())
	}
	return a.conclude(all)
}

// conclude prints the JSON if that is wanted, and fails if any of the messages did.
func (a *app) conclude(all []*answer) error {
	var result replies
	for _, one := range all {
		result.Replies = append(result.Replies, one.forJSON())
	}
	if err := a.print(result, func() {}); err != nil {
		return err
	}
	failed := slices.DeleteFunc(slices.Clone(all), func(one *answer) bool { return one.err == nil })
	if len(failed) > 0 {
		return problem.New(problem.Failed, "%d of %d failed, or have not replied", len(failed), len(all))
	}
	return nil
}

func (one *answer) forJSON() *wire.Reply {
	r := one.reply
	switch {
	case r == nil && one.name == "":
		r = &wire.Reply{Status: wire.Failed, MessageID: one.label}
	case r == nil:
		r = &wire.Reply{Status: wire.Failed}
		r.To, r.Job, _ = strings.Cut(one.name, "/")
	}
	if one.err != nil && r.Error == "" {
		r.Error = one.err.Error()
		r.Hint = cmp.Or(r.Hint, problem.Hint(one.err))
	}
	return r
}
