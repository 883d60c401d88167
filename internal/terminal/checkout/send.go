package checkout

import (
	"cmp"
	"io"
	"strings"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
)

// pack writes a pack of a commit's history without what the host has, and returns its size.
func (r *Repo) pack(to io.Writer, commit string, hostHas []string, thin bool) (int64, error) {
	args := []string{"pack-objects", "--quiet", "--revs", "--stdout", "--delta-base-offset"}
	if thin {
		args = append(args, "--thin")
	}
	w := &packWriter{to: to}
	err := r.run(strings.NewReader(commit+"\n"+lines("^", hostHas)), w, args...)
	return w.size, cmp.Or(w.failure, err)
}

type packWriter struct {
	to      io.Writer
	size    int64
	failure error
}

func (w *packWriter) Write(p []byte) (n int, err error) {
	n, w.failure = w.to.Write(p)
	w.size += int64(n)
	return n, w.failure
}

// send gives the host a commit, and returns the pack's size once the host says that it has
// arrived. It also returns the host's lines about what has not followed.
func (r *Repo) send(h *host, commit string, hostHas []string) (size int64, lagging []string, err error) {
	if _, err := io.WriteString(h.stream, "take\n"); err != nil {
		return 0, nil, err
	}
	size, err = r.pack(h.stream, commit, hostHas, !h.Partial) // a partial clone may lack the file that a delta would build on
	if err != nil {
		return 0, nil, err
	}
	if err := h.stream.CloseWrite(); err != nil {
		return 0, nil, err
	}
	answer, err := h.readList()
	if err != nil {
		return 0, nil, err
	}
	ended := h.stream.Wait()
	if len(answer) > 0 && answer[0] == "arrived "+commit {
		return size, answer[1:], ended
	}
	return 0, nil, r.explainRefusal(h, answer)
}

func (r *Repo) explainRefusal(h *host, answer []string) error {
	var changed, ignored []string
	for _, line := range answer[:min(len(answer), maxShown)] {
		word, path, _ := strings.Cut(line, " ")
		switch word {
		case "changed":
			changed = append(changed, safe(path))
		case "ignored":
			ignored = append(ignored, safe(path))
		case "staged":
			return problem.Private(problem.Conflict, "nothing was pushed, because your commits change %s, of which %s has a version that is only in its index", safe(path), h.name()).
				WithHint("have that committed or unstaged there, and push again")
		case "hidden":
			return problem.Private(problem.Conflict, "nothing was pushed, because your commits change %s, which %s has edited and marked assume-unchanged or skip-worktree", safe(path), h.name()).
				WithHint("have that edit moved away there, and push again")
		case "replaced":
			return problem.Private(problem.Conflict, "nothing was pushed, because your commits replace the submodule %s, and all that %s has in it would be deleted", safe(path), h.name()).
				WithHint("have that folder emptied there once its work is safe, and push again")
		case "undone":
			return problem.Private(problem.Failed, "nothing was pushed, because git failed on the host of %s, whose files are as they were: %s", h.name(), cause(path)).
				WithHint("mend that there, and push again")
		case "half":
			return problem.Private(problem.Failed, "git failed on the host of %s, and iris could not put back the files that it had changed: %s", h.name(), cause(path)).
				WithHint(`its HEAD has not moved; see "iris team diff %s", mend that there, and push again`, h.name())
		case "incomplete":
			return problem.New(problem.Conflict, "%s lacks history that your commits need", h.name()).
				WithHint("%s", r.deepenOr(h, `run "git fsck" here and on the host`))
		case "locked":
			return problem.New(problem.Conflict, "nothing was pushed, because another git command has locked the index of %s", h.name()).
				WithHint("push again; if none is running there, remove the index.lock that one has left")
		case "moved":
			return problem.New(problem.Conflict, "nothing was pushed, because the HEAD of %s moved meanwhile", h.name()).WithHint("push again")
		}
	}
	list := func(paths []string) string { return plain.Cut(strings.Join(paths, ", "), 1000, "…") }
	switch {
	case len(changed) > 0:
		return problem.Private(problem.Conflict, "nothing was pushed, because your commits change files in which %s has uncommitted work: %s", h.name(), list(changed)).
			WithHint(`run "iris job pull %s", merge the branch that it names, and push again`, h.name())
	case len(ignored) > 0:
		return problem.Private(problem.Conflict, "nothing was pushed, because your commits would overwrite files that %s has outside git: %s", h.name(), list(ignored)).
			WithHint("have them moved away there, and push again")
	}
	return h.garbled()
}

// cause makes the words of a host's git fit for a terminal.
func cause(words string) string { return plain.Cut(plain.Line(strings.TrimSpace(words)), 500, "…") }
