package team

import (
	"database/sql/driver"
	"encoding/json"

	"github.com/iris-teams/iris/internal/claude"
)

// remains is what Claude brings back from a session's earlier processes when it resumes
// it. It is stored as JSON.
type remains struct {
	// Crons are the IDs of the crons that the session's history has as live. The slice
	// is never changed in place.
	Crons []string `json:",omitempty"`
	// Counted is set if the last process ended in mid-work. It is how much of the
	// session's totals is in the team's Usage.
	Counted *claude.Spending `json:",omitempty"`
	// Worktree is the git worktree that the session has entered, as Claude named it.
	Worktree string `json:",omitempty"`
}

// Value implements driver.Valuer.
func (r remains) Value() (driver.Value, error) {
	text, err := json.Marshal(r)
	return string(text), err
}

// Scan implements sql.Scanner. What can't be read counts as nothing.
func (r *remains) Scan(column any) error {
	text, _ := column.(string)
	if json.Unmarshal([]byte(text), r) != nil {
		*r = remains{}
	}
	return nil
}
