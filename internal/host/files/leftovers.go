package files

import (
	"cmp"
	"context"
	"encoding/json"
	"path"
	"strings"

	"github.com/iris-teams/iris/internal/host/inbox"
)

const (
	// whereKey starts the name under which the meta table says where an inbox is.
	whereKey = "inbox:"
	// leftSuffix follows the team in the rows of a host that it has left. No team's name
	// has it, so no sweep looks for those folders on the new host and takes them for gone.
	leftSuffix = "@left"

	messageIsGone = `message_id NOT IN (SELECT id FROM messages)`
)

// Leftover is an inbox that still has files of deleted messages.
type Leftover struct {
	Team string
	// Abandoned is set if iris no longer connects to that host for the team, which has
	// moved or was removed.
	Abandoned bool
	Where

	key string
}

// Where says how a person finds an inbox. It outlasts the config that named its host.
type Where struct {
	Host string `json:"host"` // as the config wrote it; "" if that is not on record
	Path string `json:"path"`
}

// noteWhere records where an inbox is, given a file that has been put in it. If that
// fails, the inbox is later named by its team and its usual path.
func (p *Mover) noteWhere(ctx context.Context, in inbox.Inbox, file string) {
	cfg := p.Config()
	where := Where{Host: "this machine", Path: path.Dir(path.Dir(file))}
	if t := cfg.Teams[in.Team]; t.IsRemote() {
		where.Host = cfg.AsWritten("teams."+in.Team+".remote", t.Remote)
	}
	value, _ := json.Marshal(where) // strings always marshal
	_, _ = p.db.ExecContext(ctx, `INSERT INTO meta (name, value) VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2 WHERE value != ?2`,
		whereKey+in.Key, string(value))
}

// LeaveHost notes that a team has moved, and that its inboxes so far stay behind.
func (p *Mover) LeaveHost(ctx context.Context, team string) error {
	if _, err := p.db.ExecContext(ctx, `UPDATE inbox_folders SET team = team || ? WHERE team = ?`, leftSuffix, team); err != nil {
		return storeError(err)
	}
	return nil
}

// leftovers lists the inboxes that have folders of deleted messages, by team.
func (p *Mover) leftovers(ctx context.Context) ([]Leftover, error) {
	var rows []struct{ Team, Inbox, Place string }
	err := p.db.SelectContext(ctx, &rows, `SELECT DISTINCT team, inbox, coalesce(value, '') AS place
		FROM inbox_folders LEFT JOIN meta ON name = ? || inbox WHERE `+messageIsGone+` ORDER BY team, inbox`, whereKey)
	var list []Leftover
	for _, row := range rows {
		_, configured := p.Config().Teams[row.Team]
		l := Leftover{Team: strings.TrimSuffix(row.Team, leftSuffix), Abandoned: !configured, key: row.Inbox}
		_ = json.Unmarshal([]byte(row.Place), &l.Where) // it may not be on record
		l.Path = cmp.Or(l.Path, "~/.local/state/iris/inbox/"+row.Inbox)
		list = append(list, l)
	}
	return list, err
}

// HandOver ends the record of a leftover, which a person has been told to delete.
func (p *Mover) HandOver(ctx context.Context, l Leftover) error {
	if _, err := p.db.ExecContext(ctx, `DELETE FROM inbox_folders WHERE inbox = ? AND `+messageIsGone, l.key); err != nil {
		return err
	}
	return p.forgetEmptyInboxes(ctx)
}

func (p *Mover) forgetEmptyInboxes(ctx context.Context) error {
	_, err := p.db.ExecContext(ctx, `DELETE FROM meta WHERE name GLOB ?1 || '*' AND name NOT IN (SELECT ?1 || inbox FROM inbox_folders)`, whereKey)
	return err
}
