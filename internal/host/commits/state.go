package commits

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/iris-teams/iris/internal/base/gitfacts"
	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/host/script"
)

const maxStateLines = 100

// ErrNoState means that the script ended early, or printed something else. Its error output may say why.
var ErrNoState = errors.New("the host did not describe its repository")

// ErrNeedsPath means that the script has done nothing, and must be run with Claude's PATH.
var ErrNeedsPath = errors.New("git or its filters need the account's PATH")

// What the script's words mean. Each takes the rest of its line.
var (
	leftOut = map[string]string{
		"nested":    "the nested repository %s",
		"submodule": "work in the submodule %s",
		"hidden":    "changes to %s, which is marked assume-unchanged or skip-worktree",
		"lfs":       "the Git LFS content of %s",
		"ahead":     "commits on the branch %s, which is not checked out",
		"outside":   "uncommitted work outside the team's folder, %s",
		"more":      "%s more of that kind",
	}
	notes = map[string]string{
		"unfinished": "a %s is under way there, so the uncommitted work may hold conflict markers",
		"behind":     "the submodule %s is at an older commit than the one recorded for it, which does not count as work",
		"moved":      "it has %s checked out, not its own branch, and that is what came",
		"elsewhere":  "its Claude has moved to %s, and that is what came",
	}
)

// ReadState reads what a script prints first, and nothing after it. name is the team or job.
func ReadState(r io.Reader, name string) (s gitfacts.State, err error) {
	for range maxStateLines {
		word, value, _ := strings.Cut(script.ReadLine(r), " ")
		value = plain.Cut(plain.Line(value), 300, "…")
		switch word {
		case "format":
			s.Format = value
		case "head":
			s.Head = value
		case "branch":
			s.Branch = value
		case "shallow":
			s.Shallow = true
		case "partial":
			s.Partial = true
		case "work":
			s.Work, s.Tree, _ = strings.Cut(value, " ")
		case "end":
			return s, check(s)
		default:
			s.Pointers = s.Pointers || word == "lfs"
			if word == "unfinished" {
				s.Unfinished = value
			}
			if format, ok := leftOut[word]; ok {
				s.LeftOut = append(s.LeftOut, fmt.Sprintf(format, value))
			} else if format, ok := notes[word]; ok {
				s.Notes = append(s.Notes, fmt.Sprintf(format, value))
			} else {
				return s, refusal(word, value, name)
			}
		}
	}
	return s, ErrNoState
}

func check(s gitfacts.State) error {
	length := map[string]int{"sha1": 40, "sha256": 64}[s.Format]
	for _, id := range []string{s.Head, s.Work, s.Tree} {
		if length == 0 || id != "" && (!gitfacts.IsID(id) || len(id) != length) {
			return ErrNoState
		}
	}
	return nil
}

func refusal(word, value, name string) error {
	refuse := func(format string) *problem.Error { return problem.Private(problem.Conflict, format, name) }
	switch word {
	case script.MissingFolder:
		return refuse("the folder of %s does not exist, or cannot be entered")
	case "needs-path":
		return ErrNeedsPath
	case "no-git":
		return refuse("the host of %s has no git").WithHint("install it there")
	case "no-repository":
		return refuse("the folder of %s is not in a git repository").WithHint(`run "git init" there, or move files with "iris tell --file" and "--save"`)
	case "ignored":
		return refuse("the folder of %s is ignored by the git repository around it").WithHint(`run "git init" there`)
	case "no-commit":
		return refuse("%s has no commit yet").WithHint("have it commit first")
	case "busy":
		return problem.Private(problem.Conflict, "a %s is under way in %s", value, name).WithHint("have it finish or abort that, and push again")
	}
	return ErrNoState
}
