package checkout

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

// Kinship is how much of a checkout's history a host has.
type Kinship int

// The kinships.
const (
	Unrelated Kinship = iota // it has shown none
	Distant                  // it lacks most of what the checkout's remotes have, and months of it
	Close
)

const (
	// maxProofs is how many of the commits that a host says it has are put to the test.
	maxProofs = 64
	// longBehind is more than a host that is in use falls behind.
	longBehind = 90 * 24 * time.Hour
)

// kinship does not take a host's word for the commits that it has, since it was told their ids.
func (r *Repo) kinship(h *host, head string, claimed []string) (Kinship, error) {
	shown, err := r.shownBy(h, claimed[:min(len(claimed), maxProofs)])
	if err != nil || len(shown) == 0 {
		return Unrelated, err
	}
	lacking := head + "\n" + lines("^", shown)
	all, err := r.feed(lacking, "rev-list", "--timestamp", "--stdin")
	if err != nil {
		return Unrelated, err
	}
	unpushed, err := r.feed(lacking, "rev-list", "--stdin", "--not", "--remotes")
	if err != nil {
		return Unrelated, err
	}
	times := timesOf(all, unpushed)
	if len(times) == 0 || slices.Max(times)-slices.Min(times) < int64(longBehind.Seconds()) {
		return Close, nil
	}
	shared, err := r.count(lines("", shown), "--max-count="+strconv.Itoa(len(times)))
	if shared < len(times) {
		return Distant, err
	}
	return Close, err
}

// shownBy returns those of the commits whose tree the host can name. Anyone can name an empty one.
func (r *Repo) shownBy(h *host, commits []string) (shown []string, err error) {
	if len(commits) == 0 {
		return nil, nil
	}
	said, err := h.ask("trees", commits)
	if err != nil || len(said) > len(commits) {
		return nil, err
	}
	empty, err := r.git("hash-object", "-t", "tree", "--stdin")
	if err != nil {
		return nil, err
	}
	truth, err := r.feed(lines("", commits), "rev-list", "--no-walk", "--format=%H %T", "--stdin")
	for line := range strings.SplitSeq(truth, "\n") {
		if commit, tree, _ := strings.Cut(line, " "); slices.Contains(commits, commit) && tree != empty && slices.Contains(said, line) {
			shown = append(shown, commit)
		}
	}
	return shown, err
}

// timesOf takes lines of a time and a commit, and returns the times of those that are not left out.
func timesOf(listed, leftOut string) (times []int64) {
	skip := map[string]bool{}
	for id := range strings.FieldsSeq(leftOut) {
		skip[id] = true
	}
	for line := range strings.SplitSeq(listed, "\n") {
		stamp, id, _ := strings.Cut(line, " ")
		if seconds, err := strconv.ParseInt(stamp, 10, 64); err == nil && !skip[id] {
			times = append(times, seconds)
		}
	}
	return times
}
