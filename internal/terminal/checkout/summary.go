package checkout

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/gitfacts"
)

const (
	maxShown = 20
	// A few objects can stand for billions of files, so a summary has bounds of its own.
	summaryTimeout  = 10 * time.Second
	maxSummaryBytes = 4 << 20
)

// Summary describes some commits. The lists hold only the first few, and the counts are at least these.
type Summary struct {
	CommitCount int      `json:"commitCount"`
	Commits     []Commit `json:"commits"` // the newest first
	FileCount   int      `json:"fileCount"`
	Files       []File   `json:"files"`
}

// Commit is a commit's id and its first line.
type Commit struct {
	ID      string `json:"id"`
	Subject string `json:"subject"`
}

// File is a changed file, with git's letter for the change.
type File struct {
	Status string `json:"status"`
	Path   string `json:"path"`
}

// summarise describes what tip has beyond the known commits, of which any may be "". The files
// are those that differ from previous, or without one, from where tip and head parted.
func (r *Repo) summarise(tip, previous, head string) Summary {
	brief := *r
	var cancel context.CancelFunc
	brief.ctx, cancel = context.WithTimeout(r.ctx, summaryTimeout)
	defer cancel()
	output := func(args ...string) string {
		out := boundedBuffer{room: maxSummaryBytes}
		_ = brief.run(nil, &out, args...) // a part will do
		return strings.TrimSuffix(out.kept.String(), "\n")
	}

	s := Summary{Commits: []Commit{}, Files: []File{}}
	revisions := strings.Fields(tip + " --not " + previous + " " + head + " --")
	s.CommitCount, _ = strconv.Atoi(output(append([]string{"rev-list", "--count"}, revisions...)...))
	flags := []string{"rev-list", "--topo-order", "--max-count=" + strconv.Itoa(maxShown), "--format=>%H %s"}
	for line := range strings.SplitSeq(output(append(flags, revisions...)...), "\n") {
		if id, subject, _ := strings.Cut(line, " "); strings.HasPrefix(id, ">") && gitfacts.IsID(id[1:]) && len(s.Commits) < maxShown {
			s.Commits = append(s.Commits, Commit{id[1:], safe(subject)})
		}
	}

	base := previous
	if base == "" && head != "" {
		base = output("merge-base", head, tip)
	}
	if base == "" {
		base = output("hash-object", "-t", "tree", "--stdin")
	}
	fields := records(output("diff-tree", "-r", "-z", "--no-renames", "--name-status", base, tip))
	s.FileCount = len(fields) / 2
	for i := range min(s.FileCount, maxShown) {
		s.Files = append(s.Files, File{safe(fields[2*i]), safe(fields[2*i+1])})
	}
	return s
}
