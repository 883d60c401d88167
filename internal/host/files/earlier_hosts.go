package files

import (
	"context"
	"iter"
	"strings"

	"github.com/iris-teams/iris/pkg/audit"
)

// earlierHostsKey is in the meta table once LeaveEarlierHosts has done its work.
const earlierHostsKey = "earlier_hosts_left"

// History is the audit log.
type History interface {
	Query(context.Context, audit.Filter) iter.Seq2[audit.Entry, error]
}

// setAsideFolder is a message's folder, in a conversation that a move has set aside.
type setAsideFolder struct {
	MessageID string `db:"message_id"`
	Inbox     string
	Team      string // whose host has it: the message's team, or for a returned file its caller
	Caller    string // ends in "@" and the time of the move
	CreatedAt int64  `db:"created_at"`
}

// LeaveEarlierHosts is LeaveHost for the moves of a release that did not note them. It
// acts once in a database's life. If it fails, the next start tries again.
func (p *Mover) LeaveEarlierHosts(ctx context.Context, history History) error {
	var done bool
	if err := p.db.GetContext(ctx, &done, `SELECT count(*) FROM meta WHERE name = ?`, earlierHostsKey); err != nil || done {
		return err
	}
	var folders []setAsideFolder
	err := p.db.SelectContext(ctx, &folders, `SELECT message_id, inbox, inbox_folders.team, caller, created_at
		FROM inbox_folders JOIN messages ON id = message_id WHERE caller GLOB '*@*' AND inbox_folders.team NOT GLOB '*' || ?`, leftSuffix)
	if err != nil {
		return err
	}
	var moves []audit.Entry
	if len(folders) > 0 {
		moves = readMoves(ctx, history)
	}
	var left []string
	for _, f := range folders {
		if f.mayBeLeftBehind(moves) {
			left = append(left, f.Inbox+"/"+f.MessageID)
		}
	}
	_, err = p.db.ExecContext(ctx, `UPDATE inbox_folders SET team = team || ? WHERE inbox || '/' || message_id IN (SELECT value FROM json_each(?))`,
		leftSuffix, jsonList(left))
	if err != nil {
		return err
	}
	_, err = p.db.ExecContext(ctx, `INSERT INTO meta (name, value) VALUES (?, '')`, earlierHostsKey)
	return err
}

// readMoves returns the teams' moves, or none if they can't all be read.
func readMoves(ctx context.Context, history History) (moves []audit.Entry) {
	for e, err := range history.Query(ctx, audit.Filter{Event: "team_moved"}) {
		if err != nil {
			return nil
		}
		moves = append(moves, e)
	}
	return moves
}

// mayBeLeftBehind reports whether the folder's team has moved since its message was sent.
// The move of any team in a chain sets a conversation aside, and only the audit log says
// which it was. If the log no longer does, the folder counts as left behind, so that it is
// named and not taken for gone.
func (f setAsideFolder) mayBeLeftBehind(moves []audit.Entry) bool {
	_, when, _ := strings.Cut(f.Caller, "@")
	onRecord := false
	for _, move := range moves {
		if move.TargetTeam == f.Team && move.Timestamp.UnixMilli() >= f.CreatedAt {
			return true
		}
		onRecord = onRecord || strings.HasSuffix(move.Detail, "@"+when)
	}
	return !onRecord
}
