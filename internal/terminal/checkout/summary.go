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
	Commits     []Commit `json:"commits,omitempty"` // the newest first
	FileCount   int      `json:"fileCount"`
	Files       []File   `json:"files,omitempty"`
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

// summarise describes the commits that tip has beyond the known ones, of which any may be "".
func (r *Repo) summarise(tip string, known ...string) (s Summary) {
	revisions := strings.Fields(tip + " --not " + strings.Join(known, " ") + " --")
	together(
		func() {
			s.CommitCount, _ = strconv.Atoi(r.glimpse(append([]string{"rev-list", "--count"}, revisions...)...))
		},
		func() { s.Commits = r.firstCommits(revisions) },
	)
	return s
}

func (s *Summary) list(files []File) {
	s.FileCount = len(files)
	for _, f := range files[:min(len(files), maxShown)] {
		s.Files = append(s.Files, File{safe(f.Status), safe(f.Path)})
	}
}

// glimpse returns as much of a command's output as came within the bounds.
func (r *Repo) glimpse(args ...string) string {
	brief := *r
	var cancel context.CancelFunc
	brief.ctx, cancel = context.WithTimeout(r.ctx, summaryTimeout)
	defer cancel()
	out := boundedBuffer{room: maxSummaryBytes}
	_ = brief.run(nil, &out, args...) // a part will do
	return strings.TrimSuffix(out.kept.String(), "\n")
}

func (r *Repo) firstCommits(revisions []string) (commits []Commit) {
	flags := []string{"rev-list", "--topo-order", "--max-count=" + strconv.Itoa(maxShown), "--format=>%H %s"}
	for line := range strings.SplitSeq(r.glimpse(append(flags, revisions...)...), "\n") {
		if id, subject, _ := strings.Cut(line, " "); strings.HasPrefix(id, ">") && gitfacts.IsID(id[1:]) && len(commits) < maxShown {
			commits = append(commits, Commit{id[1:], safe(subject)})
		}
	}
	return commits
}

// changes returns the files that differ between two commits. A base of "" has none.
func (r *Repo) changes(base, tip string) (files []File) {
	if base == "" {
		base = r.glimpse("hash-object", "-t", "tree", "--stdin")
	}
	fields := records(r.glimpse("diff-tree", "-r", "-z", "--no-renames", "--name-status", base, tip, "--"))
	for i := range len(fields) / 2 {
		files = append(files, File{fields[2*i], fields[2*i+1]})
	}
	return files
}
