package team

import (
	"context"
	"fmt"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
)

const (
	idLength      = 36 // of a UUID
	maxCandidates = 10
)

// CompleteID returns the id that begins with prefix, among the messages of the matching
// conversations. If there is none it returns prefix, which Await reports as unknown. If
// there are several, the error lists them.
func (m *Manager) CompleteID(ctx context.Context, prefix string, match func(ID) bool) (string, error) {
	if prefix == "" || len(prefix) >= idLength {
		return prefix, nil
	}
	// Every character of an id sorts before the tilde.
	rows, err := m.db.QueryContext(ctx, `SELECT id, caller, team FROM messages WHERE id >= ? AND id < ? ORDER BY id DESC`, prefix, prefix+"~")
	if err != nil {
		return "", storageError(err)
	}
	defer func() { _ = rows.Close() }()
	found := prefix
	var candidates []string
	for len(candidates) <= maxCandidates && rows.Next() {
		var id string
		var conversation ID
		if err := rows.Scan(&id, &conversation.Caller, &conversation.Team); err != nil {
			return "", storageError(err)
		}
		if match(conversation) {
			found = id
			candidates = append(candidates, fmt.Sprintf("%s (%s)", id, conversation.Name()))
		}
	}
	if err := rows.Err(); err != nil {
		return "", storageError(err)
	}
	if len(candidates) <= 1 {
		return found, nil
	}
	if len(candidates) > maxCandidates {
		candidates[maxCandidates] = "and more"
	}
	return "", problem.New(problem.Invalid, "several ids begin with %s: %s", prefix, strings.Join(candidates, ", ")).WithHint("give more of the id")
}
