package claude

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/iris-teams/iris/internal/base/plain"
)

// minVersion is the oldest that iris is tested with, and the first whose answer to
// initialize gives its version. Some older ones write the door's key to a log
// that others can read, or run a message's slash commands.
const minVersion = "2.1.296"

// Refusals of a Claude that can't be used. Both have a Hint method.
var (
	ErrTooOld      error = &hinted{"claude is too old", `run "claude update" on that host: iris needs ` + minVersion + " or later"}
	ErrNotLoggedIn error = &hinted{"claude is not logged in", LoginHint}
)

// LoginHint is the remedy for a Claude that has no login.
const LoginHint = `run "claude" on the team's host and use /login, or set ANTHROPIC_API_KEY in the team's env; ` +
	`a Mac keeps its login in the keychain, which is locked under SSH, so there run "claude setup-token" and set CLAUDE_CODE_OAUTH_TOKEN in the team's env`

// ErrNotConnected is a Claude that could not reach its door. It has a Hint method.
var ErrNotConnected error = &hinted{
	"claude could not connect to iris",
	`check that host's clock, and that nothing there stands between claude and 127.0.0.1, such as a proxy in Claude's managed settings ` +
		`whose NO_PROXY lacks that address; "iris doctor" checks the rest`,
}

// ErrServerBlocked is a Claude whose policy forbids it to use its door. It has a Hint method.
var ErrServerBlocked error = &hinted{
	"claude may not connect to iris: allowedMcpServers or deniedMcpServers in its settings forbids that",
	`have {"serverUrl": "https://127.0.0.1:*/mcp"} added to allowedMcpServers ({"serverName": "iris"} does if it lists no URL), with iris not denied; ` +
		`or set the team's enableReverseMcp to false, so that it answers messages but cannot call iris`,
}

var (
	errClosed  = errors.New("the claude session is closed")
	errExited  = exited{}
	errEndless = errors.New("claude sent a line with no end")
)

type hinted struct{ cause, hint string }

func (e *hinted) Error() string { return e.cause }
func (e *hinted) Hint() string  { return e.hint }

// exited is io.EOF in words for a person.
type exited struct{}

func (exited) Error() string { return "claude exited" }
func (exited) Unwrap() error { return io.EOF }

// CheckVersion returns an error wrapping ErrTooOld unless version, which may
// be the output of `claude --version`, is new enough.
func CheckVersion(version string) error {
	oldest := parseVersion(minVersion)
	for word := range strings.FieldsSeq(version) {
		found := parseVersion(word)
		if found == nil {
			continue
		}
		if slices.Compare(found, oldest) < 0 {
			return fmt.Errorf("%w: version %d.%d.%d", ErrTooOld, found[0], found[1], found[2])
		}
		return nil
	}
	return fmt.Errorf("%w: it reports no version", ErrTooOld)
}

func parseVersion(word string) []int {
	v := make([]int, 3)
	if _, err := fmt.Sscanf(strings.TrimPrefix(word, "v"), "%d.%d.%d", &v[0], &v[1], &v[2]); err != nil {
		return nil
	}
	return v
}

// NoTranscript reports whether Claude exited because it had nothing to resume.
func NoTranscript(stderrAndResultText string) bool {
	return strings.Contains(stderrAndResultText, "No conversation found")
}

// SessionExists reports whether Claude exited because a new session's ID is taken.
func SessionExists(stderr string) bool {
	return strings.Contains(stderr, "Session ID") && strings.Contains(stderr, "is already in use")
}

// NotLoggedIn reports whether the turn failed because Claude has no login.
func (r *Result) NotLoggedIn() bool { return r.IsError && strings.Contains(r.Text, "Not logged in") }

// LoginRefused reports whether the model's service refused Claude's login or
// key. BeginInitialize can't see one that has expired or been revoked.
func (r *Result) LoginRefused() bool {
	return r.IsError && slices.ContainsFunc(
		[]string{"run /login", "Invalid API key", "Failed to authenticate"},
		func(sign string) bool { return strings.Contains(r.Text, sign) })
}

// excerpt makes the peer's words fit for an error: one short, printable line.
func excerpt(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, plain.Cut(s, 400, "..."))
}
