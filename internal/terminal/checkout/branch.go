package checkout

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
)

// pullMark and a pull's source are the message in a branch's reflog by which iris knows what it put there.
const pullMark = "iris: pull "

// maxStandIns is how many branches a job's pulls may come to, with those that can't be moved.
const maxStandIns = 50

// branch is a local branch that a pull could go to.
type branch struct {
	name     string
	commit   string // "" if it does not exist
	symbolic bool
}

func (b branch) ref() string { return "refs/heads/" + b.name }

// refPart writes a name as one part of a ref. Different names stay different, and none has a "+".
func refPart(name string) string {
	var b strings.Builder
	for i, c := range []byte(name) {
		plainByte := c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c >= '0' && c <= '9' || c == '-' || c == '_'
		if c == '.' {
			rest := name[i+1:]
			plainByte = i > 0 && rest != "" && rest[0] != '.' && rest != "lock"
		}
		if plainByte {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%%%02x", c)
		}
	}
	return b.String()
}

// branchesFor returns the branches that a pull may use, the best first: iris/TEAM/JOB, and then
// the same with +2 and so on. A team's own folder counts as the job "+team", since a branch
// iris/TEAM would block those of its jobs. If the user has such a branch, "+" stands for each "/".
func (r *Repo) branchesFor(team, job string) ([]branch, error) {
	out, err := r.git("for-each-ref", "--format=%(refname) %(objectname) %(symref)", "refs/heads/iris*", "refs/heads/iris")
	if err != nil {
		return nil, err
	}
	existing := map[string]branch{}
	for line := range strings.Lines(out) {
		fields := strings.Fields(line)
		name := strings.TrimPrefix(fields[0], "refs/heads/")
		existing[name] = branch{name: name, commit: fields[1], symbolic: len(fields) > 2}
	}
	first := "iris/" + refPart(team) + "/+team"
	if job != "" {
		first = "iris/" + refPart(team) + "/" + refPart(job)
	}
	for name := range existing {
		if strings.HasPrefix(first, name+"/") || strings.HasPrefix(name, first+"/") {
			first = strings.ReplaceAll(first, "/", "+")
		}
	}
	var list []branch
	for n := 1; n <= maxStandIns; n++ {
		name := first
		if n > 1 {
			name = fmt.Sprintf("%s+%d", first, n)
		}
		b := existing[name]
		b.name = name
		list = append(list, b)
	}
	return list, nil
}

// choose returns the first branch that has the commit or may be moved to it. If that is not
// the best one, why says what is in the way.
func (r *Repo) choose(branches []branch, commit, source string) (chosen branch, move bool, why string, err error) {
	inUse, err := r.branchesInUse()
	if err != nil {
		return branch{}, false, "", err
	}
	for _, b := range branches {
		if b.commit == commit {
			return b, false, why, nil
		}
		obstacle := inUse[b.ref()]
		if obstacle == "" {
			obstacle = r.whatMoveDrops(b, commit, source)
		}
		if obstacle == "" {
			return b, true, why, nil
		}
		if b.commit != "" && r.contains(b.commit, commit) {
			return b, false, why, nil
		}
		if why == "" {
			why = b.name + " " + obstacle
		}
	}
	return branch{}, false, "", problem.New(problem.Conflict, "%s, and the %d branches after it can't be moved either", why, maxStandIns-1).
		WithHint("delete those that you no longer need")
}

// branchesInUse says, for each ref that a worktree is using, how.
func (r *Repo) branchesInUse() (map[string]string, error) {
	out, err := r.git("worktree", "list", "--porcelain")
	if err != nil {
		return nil, err
	}
	inUse := map[string]string{}
	for line := range strings.SplitSeq(out, "\n") {
		if ref, ok := strings.CutPrefix(line, "branch "); ok {
			inUse[ref] = "is checked out"
		}
	}
	folders := []string{r.common}
	linked, _ := os.ReadDir(filepath.Join(r.common, "worktrees")) // it need not exist
	for _, w := range linked {
		folders = append(folders, filepath.Join(r.common, "worktrees", w.Name()))
	}
	for _, folder := range folders {
		read := func(file string) []string {
			text, _ := os.ReadFile(filepath.Join(folder, file)) // it is there only meanwhile
			return strings.Fields(string(text))
		}
		for _, ref := range slices.Concat(read("rebase-merge/head-name"), read("rebase-apply/head-name"), read("rebase-merge/update-refs")) {
			inUse[ref] = "is being rebased"
		}
		for _, name := range read("BISECT_START") {
			inUse["refs/heads/"+name] = "is being bisected"
		}
	}
	return inUse, nil
}

// logged is an entry of a branch's reflog.
type logged struct {
	commit string
	pulled bool   // iris put it there
	source string // of that pull
}

// reflog returns the newest first.
func (r *Repo) reflog(b branch) (entries []logged) {
	out, _ := r.git("log", "--walk-reflogs", "--no-show-signature", "--format=%H %gs", b.ref(), "--") // without a reflog, nothing is known to be iris's
	for line := range strings.Lines(out) {
		id, message, _ := strings.Cut(strings.TrimSpace(line), " ")
		source, pulled := strings.CutPrefix(message, pullMark)
		entries = append(entries, logged{id, pulled, source})
	}
	return entries
}

// whatMoveDrops says what moving a branch could lose, or returns "". A pull may replace only what
// came from its own source. A commit of the user's stays, even one that was pushed, and that the
// host has rewritten since. So does one from another source, until it is merged.
func (r *Repo) whatMoveDrops(b branch, to, source string) string {
	const yours = "has commits of yours"
	if b.symbolic {
		return yours
	} else if b.commit == "" {
		return ""
	}
	out, err := r.git("rev-list", b.commit, "^"+to, "--")
	if err != nil {
		return yours
	} else if out == "" {
		return ""
	}
	dropped := strings.Fields(out)
	entries := r.reflog(b)
	if !slices.ContainsFunc(entries, func(e logged) bool { return e.pulled && e.commit == b.commit }) {
		return yours
	}
	var earlier []string
	for _, e := range entries {
		switch {
		case e.pulled && e.source == source || !slices.Contains(dropped, e.commit):
		case e.pulled:
			earlier = append(earlier, e.commit)
		default:
			return yours
		}
	}
	if len(earlier) == 0 {
		return ""
	}
	unmerged, err := r.count(lines("", earlier), "--not", to, "--exclude=refs/heads/iris[/+]*", "--glob=refs/heads/*", "--remotes", "--tags")
	if err != nil || unmerged > 0 {
		return "has unmerged work from an earlier job, folder or branch"
	}
	return ""
}

// move fails if the branch has changed since it was read.
func (r *Repo) move(b branch, to, source string) error {
	_, err := r.with("GIT_COMMITTER_NAME=iris", "GIT_COMMITTER_EMAIL=iris@localhost").
		git("update-ref", "--no-deref", "--create-reflog", "-m", pullMark+source, b.ref(), to, b.commit)
	return err
}
