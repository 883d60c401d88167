package checkout

import (
	"slices"
	"strconv"
	"strings"

	"github.com/iris-teams/iris/internal/base/gitfacts"
)

// rounds is how many commits are listed in each round of the search for common history.
// The first is the number that a host lists unasked.
var rounds = []int{256, 8192, 65536}

// history finds the newest commits that a receiver has of a sender's history.
type history struct {
	// list returns lines of a commit and its parents, for at most that many of the revisions.
	list func(revisions []string, most int) ([]string, error)
	// has returns those of the commits that the receiver has.
	has func(commits []string) ([]string, error)
}

// common returns nothing if the two share none of the newest commits that rounds allows for.
func (h history) common(tip string) (common []string, err error) {
	parents := map[string][]string{}
	had := map[string]bool{}
	revisions := []string{tip}
	for _, most := range rounds {
		listed, err := h.list(revisions, most)
		if err != nil {
			return nil, err
		}
		var unasked []string
		for _, line := range listed {
			ids := strings.Split(line, " ")
			parents[ids[0]] = ids[1:]
			for _, id := range ids {
				if _, asked := had[id]; !asked && gitfacts.IsID(id) {
					had[id] = false
					unasked = append(unasked, id)
				}
			}
		}
		if len(listed) == 0 {
			break
		}
		found, err := h.has(unasked)
		if err != nil {
			return nil, err
		}
		for _, id := range found {
			had[id] = true
		}
		if common, revisions = walk(tip, parents, had); len(revisions) == 0 {
			break
		}
		for _, id := range common {
			revisions = append(revisions, "^"+id)
		}
	}
	return common, nil
}

// walk follows parents from tip through what the receiver lacks. It returns the commits at
// which it stops: those that the receiver has, and those whose parents are not yet known.
func walk(tip string, parents map[string][]string, had map[string]bool) (common, unexplored []string) {
	seen := map[string]bool{}
	for next := []string{tip}; len(next) > 0; next = next[1:] {
		id := next[0]
		if seen[id] || !gitfacts.IsID(id) {
			continue
		}
		seen[id] = true
		if above, listed := parents[id]; had[id] {
			common = append(common, id)
		} else if listed {
			next = append(next, above...)
		} else {
			unexplored = append(unexplored, id)
		}
	}
	return common, unexplored
}

// likelyCommon returns the newest commits here, and those of earlier pulls with their trees, whose
// files need not come again even if the host has replaced the commit. Each is cut short: enough
// for a host to find a commit that it has, but not to name one that it lacks.
func (r *Repo) likelyCommon() string {
	const digits = 16
	var pulled, newest string
	together( // without them a pull only takes longer
		func() {
			pulled, _ = r.git("for-each-ref", "--count=30", "--sort=-committerdate", "--format=%(objectname)", "refs/heads/iris/", "refs/heads/iris+*")
		},
		func() {
			newest, _ = r.git("rev-list", "--max-count=100", "--ignore-missing", "HEAD", "--branches", "--remotes", "--")
		},
	)
	var have []string
	for id := range strings.FieldsSeq(pulled) {
		have = append(have, id[:digits], id[:digits]+":")
	}
	for id := range strings.FieldsSeq(newest) {
		have = append(have, id[:digits])
	}
	return strings.Join(have, ",")
}

// commonWithSender returns what this repository has of the host's work, given its first list.
func (r *Repo) commonWithSender(h *host, first []string) ([]string, error) {
	list := func(revisions []string, most int) ([]string, error) {
		if most == rounds[0] {
			return first, nil
		}
		return h.ask("list "+strconv.Itoa(most), revisions)
	}
	return history{list, r.hasCommits}.common(h.Work)
}

// hasCommits answers for commits alone, so that a host can't test its guess at a file's content.
func (r *Repo) hasCommits(ids []string) (found []string, err error) {
	out, err := r.offline().feed(lines("", ids), "cat-file", "--batch-check=%(objectname) %(objecttype)")
	for line := range strings.SplitSeq(out, "\n") {
		if id, isCommit := strings.CutSuffix(line, " commit"); isCommit {
			found = append(found, id)
		}
	}
	return found, err
}

// commonWithReceiver returns what the host has of a commit's history.
func (r *Repo) commonWithReceiver(h *host, tip string) ([]string, error) {
	list := func(revisions []string, most int) ([]string, error) {
		out, err := r.feed(lines("", revisions), "rev-list", "--parents", "--max-count="+strconv.Itoa(most), "--stdin")
		return slices.DeleteFunc(strings.Split(out, "\n"), func(line string) bool { return line == "" }), err
	}
	return history{list, h.has}.common(tip)
}

// has returns those of the objects that the host has, and none that was not asked about.
func (h *host) has(ids []string) ([]string, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	found, err := h.ask("has", ids)
	asked := slices.Sorted(slices.Values(ids))
	return slices.DeleteFunc(found, func(id string) bool {
		_, was := slices.BinarySearch(asked, id)
		return !was
	}), err
}
