package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

// timeoutFlag is the value of a --timeout flag: a duration, or milliseconds as in
// the config.
type timeoutFlag time.Duration

func (p *timeoutFlag) String() string { return time.Duration(*p).String() }
func (p *timeoutFlag) Type() string   { return "duration" }

func (p *timeoutFlag) Set(text string) error {
	if _, err := strconv.Atoi(text); err == nil {
		text += "ms"
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return errors.New("write a duration such as 90s or 10m")
	}
	*p = timeoutFlag(d)
	return nil
}

func (p timeoutFlag) millis() *int64 {
	if p == 0 {
		return new(wire.WaitForever)
	}
	return new(max(1, time.Duration(p).Milliseconds()))
}

// tellOptions is a message and the flags that go with it, for each command that sends one.
type tellOptions struct {
	app     *app
	send    wire.SendArgs
	paths   []string
	async   bool
	timeout timeoutFlag
	// untilBegun has --async return only once Claude has the message.
	untilBegun bool
	// watchStdin is set while input that was not sent may still turn up on stdin.
	watchStdin bool
}

func (a *app) newTellOptions() *tellOptions { return &tellOptions{app: a} }

func (o *tellOptions) addFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringArrayVar(&o.paths, "file", nil, "send the file at this `path` too; repeat it for more")
	o.app.saveFlag(cmd)
	f.BoolVar(&o.async, "async", false, "print the message's id and return; \"iris team result\" gets the reply")
	f.Var(&o.timeout, "timeout", "stop waiting after this long; the message runs on")
	f.BoolVar(&o.send.Persist, "persist", false, "keep the message queued if the team cannot be woken")
	f.Float64Var(&o.send.TTLDays, "ttl-days", 0, "drop the message if it is not delivered within this many `days` (default 30)")
}

// readMessage takes the message from the arguments MESSAGE [-], and checks the flags.
// It does not call the daemon.
func (o *tellOptions) readMessage(args []string) (err error) {
	if o.send.Message, err = messageOf(args); err != nil {
		return err
	}
	o.watchStdin = !slices.Contains(args, "-") && !warnOfUnreadInput()
	if o.async && o.app.saveDir != "" {
		return usagef("--async returns before there is a reply; give --save to \"iris team result\"")
	}
	o.send.Timeout = o.timeout.millis()
	return nil
}

// sendTo sends the message that readMessage took to TEAM or TEAM/JOB, and prints the
// reply, or with --async the id.
func (o *tellOptions) sendTo(name string) (err error) {
	defer o.warnOfLateInput()
	in := o.send
	in.ToTeam = name
	if in.Files, err = o.app.upload(name, o.paths); err != nil {
		return err
	}
	return badArguments(o.tell(in))
}

// warnOfLateInput looks at stdin a second time, since the program that feeds a pipe
// may be slower to start than iris.
func (o *tellOptions) warnOfLateInput() {
	if o.watchStdin {
		warnOfUnreadInput()
	}
}

func (a *app) tellCommand() *cobra.Command {
	o := a.newTellOptions()
	cmd := teamCommandOf("tell NAME MESSAGE [-]", "Send a team a message and print its reply; - stands for the text on stdin", func(args []string) error {
		if err := o.readMessage(args[1:]); err != nil {
			return err
		}
		if isPattern(args[0]) {
			return o.sendToMatching(args[0])
		}
		return o.sendTo(args[0])
	})
	cmd.Example = `  git diff | iris tell alpha "review this" -
  iris tell 'web-*' "check the disks" --fresh    # to each team that matches`
	o.addFlags(cmd)
	cmd.Flags().BoolVar(&o.send.Fresh, "fresh", false, "use a new conversation, which ends with the reply, and leave yours alone")
	return cmd
}

func (o *tellOptions) tell(in wire.SendArgs) error {
	a := o.app
	a.warnOfConfig(in.ToTeam)
	defer a.ui.SayWaits()()
	if o.async {
		return o.tellAsync(in)
	}
	defer a.noteRefusals(in.ToTeam, time.Now())
	a.warnOfOtherConfig()
	if err := a.ensureDaemon(); err != nil {
		return err
	}
	if a.json || !terminal.IsTerminal(os.Stderr) {
		return a.showReply(a.ui.Tell(in))
	}
	reply, err := a.ui.TellLive(in, notUnderTeam("answer an approval") == nil)
	if err != nil {
		return err
	}
	return a.showReply(reply, nil)
}

func (o *tellOptions) tellAsync(in wire.SendArgs) error {
	a := o.app
	if err := checkArgumentsAreText(); err != nil {
		return err
	}
	a.warnOfOtherConfig()
	if err := a.ensureDaemon(); err != nil {
		return err
	}
	r, err := a.ui.Post(in)
	if err != nil {
		return err
	}
	if o.untilBegun {
		if r, err = a.ui.AwaitBeginning(r, time.Duration(o.timeout)); err != nil {
			return err
		}
		if r.Status.Ended() && r.Status != wire.Done {
			return a.showReply(r, nil)
		}
	}
	return a.print(r, func() {
		say("%s", r.MessageID)
		if r.Notice != "" {
			terminal.Note("%s", r.Notice)
		}
		a.warnOfApprovals(r.FullName())
	})
}

// warnOfApprovals tells a person who is about to walk away that a team will wait for them.
func (a *app) warnOfApprovals(team string) {
	if !terminal.IsTerminal(os.Stderr) {
		return
	}
	o, err := apiclient.Call(a.ctx, a.client, wire.Status, wire.StatusArgs{Team: team})
	if err != nil || len(o.Teams) == 0 || o.Teams[0].NeedsPerson == nil {
		return
	}
	terminal.Note("%s", o.Teams[0].NeedsPerson.Message)
	terminal.Note("hint: %s", o.Teams[0].NeedsPerson.Hint)
}

func (a *app) resultCommand() *cobra.Command {
	var timeout timeoutFlag
	cmd := command("result ID [ID...]", "Wait for the replies to earlier messages, and print them; the start of an id is enough", func(args []string) error {
		a.warnOfOtherConfig()
		if err := a.ensureDaemon(); err != nil {
			return err
		}
		if len(args) > 1 {
			return a.collect(a.lookUp(args), timeout, false)
		}
		return a.showReply(a.ui.Result(args[0], timeout.millis()))
	})
	cmd.Flags().Var(&timeout, "timeout", "stop waiting after this long")
	a.saveFlag(cmd)
	return cmd
}

// showReply prints a reply, or fails for a message that has none.
func (a *app) showReply(r *wire.Reply, err error) error {
	if failure, ok := errors.AsType[*apiclient.Error](err); ok && failure.Body.MessageID != "" {
		return errors.Join(a.showFailure(failure.Body), err)
	} else if err != nil {
		return err
	}
	if r.Notice != "" {
		terminal.Note("%s", r.Notice)
	}
	if r.Status == wire.Done && !a.json {
		if err := printReply(r.Response); err != nil {
			return unwritten(r, err)
		}
	}
	err = a.showFiles(r, a.saveDir) // before the JSON, which then has their paths
	err = errors.Join(err, a.print(r, func() {}))
	a.noteFollowUps(r)
	if err != nil && !r.Status.Ended() {
		return err
	}
	return errors.Join(err, a.whyNoReply(r))
}

func (a *app) noteFollowUps(r *wire.Reply) {
	if n := len(r.FollowUps); n > 0 && !a.json {
		terminal.Note("its background tasks have left follow-ups: %d; see \"iris team report %s\"", n, r.FullName())
	}
}

// whyNoReply returns nil for a message that is done.
func (a *app) whyNoReply(r *wire.Reply) error {
	switch {
	case r.Status == wire.Done:
		return nil
	case r.Status.Ended():
		return problem.Private(problem.Failed, "%s: %s", r.Status, r.Error).WithHint("%s", r.Hint)
	}
	state := "the message is still running"
	if r.Status == wire.Queued {
		state = "the message is still waiting"
	}
	if c := a.ui.Conversation(r.FullName()); r.From == access.Operator && c.State != wire.Busy && c.Reason != "" && c.UnattendedSince == 0 {
		state = "the message is still queued: " + c.Reason
	}
	if r.WaitingFor != "" && !strings.Contains(state, "queued") {
		state += ": " + r.WaitingFor
	}
	if len(r.Approvals) > 0 {
		state = `the message is waiting for you: see "iris approvals"`
	}
	return problem.Private(problem.Failed, "%s has not replied yet, and %s", r.FullName(), state).
		WithHint("collect the reply with \"iris team result %s\"", r.MessageID)
}

// showFailure deals with the files that a message returned before it ended without a
// reply, and prints the error's JSON if that is wanted.
func (a *app) showFailure(body wire.ErrorBody) error {
	r, err := apiclient.Call(a.ctx, a.client, wire.MessageResult, wire.ResultArgs{MessageID: body.MessageID, Timeout: new(wire.DoNotWait)})
	if err != nil { // such as when the daemon's stop is what ended the message
		terminal.NoteUncollected(body.MessageID)
		return a.print(body, func() {})
	}
	err = a.showFiles(r, a.saveDir)
	return errors.Join(err, a.print(wire.Failure{ErrorBody: body, Files: r.Files}, func() {}))
}

// printReply prints a reply. A file or a pipe gets exactly the bytes that Claude
// wrote, plus a final newline if there was none, since programs such as patch and
// read drop an unterminated line.
func printReply(text string) error {
	if text = strings.TrimSuffix(text, "\n"); terminal.IsTerminal(os.Stdout) {
		text = terminal.Rendered(text, "")
	}
	_, err := fmt.Println(text)
	return err
}

func unwritten(r *wire.Reply, cause error) error {
	return problem.Private(problem.Failed, "cannot write the reply: %w", cause).WithHint("iris still has it: run \"iris team result %s\"", r.MessageID)
}
