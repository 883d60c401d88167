package checkout

import (
	"slices"
	"strings"
)

// outdatedWork returns the marked commits of a job's earlier pulls that were merged into head,
// and not reverted, newest first. The job's later work does not descend from them. So a plain
// merge would keep what the job has since discarded, and conflict where it has gone on.
func (r *Repo) outdatedWork(head string, h *host, branches []branch) (outdated []string) {
	if head == "" || !slices.ContainsFunc(branches, func(b branch) bool { return b.commit != "" }) {
		return nil
	}
	merged, _ := r.git("rev-list", "--fixed-strings", "--author=iris <iris@localhost>", "--grep="+markedSubject, head, "^"+h.Work, "--") // it is only for advice
	for id := range strings.FieldsSeq(merged) {
		pulled := slices.ContainsFunc(branches, func(b branch) bool {
			return b.commit != "" && slices.Contains(r.reflog(b), logged{id, true, h.Source})
		})
		if pulled && r.glimpse("rev-list", "--max-count=1", "--grep=This reverts commit "+id[:7], head, "^"+id, "--") == "" {
			outdated = append(outdated, id[:shortID])
		}
	}
	return outdated
}
