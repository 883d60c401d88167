package files

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/inbox"
)

// foldersAtOnce bounds one script's length.
const foldersAtOnce = 200

// Sweep deletes the files whose message is gone, and the uploads that none took.
func (s *Store) Sweep(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sweepLocked(ctx)
}

func (s *Store) sweepLocked(ctx context.Context) error {
	for id, f := range s.staged {
		if !f.offeredAt.IsZero() && time.Since(f.offeredAt) > uploadLifetime {
			delete(s.staged, id)
		}
	}
	var rows []struct {
		ID   string
		Live bool
	}
	if err := s.db.SelectContext(ctx, &rows, `SELECT id, message_id IN (SELECT id FROM messages) AS live FROM files`); err != nil {
		return err
	}
	keep := map[string]bool{}
	for _, row := range rows {
		keep[row.ID] = row.Live
	}
	// The content goes first, since on a full disk that makes room to delete the rows.
	entries, err := os.ReadDir(s.dir)
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	for _, e := range entries {
		if !keep[e.Name()] && s.staged[e.Name()] == nil {
			err = errors.Join(err, os.Remove(s.path(e.Name())))
		}
	}
	var gone []string
	for id, live := range keep {
		if !live && s.staged[id] == nil {
			gone = append(gone, id)
		}
	}
	if len(gone) == 0 {
		return err
	}
	_, deleteErr := s.db.ExecContext(ctx, `DELETE FROM files WHERE id IN (SELECT value FROM json_each(?))`, jsonList(gone))
	return errors.Join(err, deleteErr)
}

// SweepHosts removes the folders of deleted messages from the hosts of the given
// teams. It returns the inboxes that still have some: on a host that it could not
// clean, which a later sweep will, and on one that a team has left.
func (p *Mover) SweepHosts(ctx context.Context, teams map[string]config.Team) ([]Leftover, error) {
	var rows []struct{ Team, Folder string }
	err := p.db.SelectContext(ctx, &rows, `SELECT team, inbox || '/' || message_id AS folder FROM inbox_folders WHERE `+messageIsGone)
	if err != nil {
		return nil, err
	}
	due := map[string][]string{}
	for _, row := range rows {
		if _, ok := teams[row.Team]; ok {
			due[row.Team] = append(due[row.Team], row.Folder)
		}
	}
	var wg sync.WaitGroup
	for name, list := range due {
		wg.Go(func() {
			if err := p.removeFolders(ctx, name, teams[name], list); err != nil {
				p.Log.Warn().Str("team", name).Err(err).Msg("files of deleted messages are still in its inboxes")
			}
		})
	}
	wg.Wait()
	// A host that does not answer has used up ctx.
	return p.leftovers(context.WithoutCancel(ctx))
}

func (p *Mover) removeFolders(ctx context.Context, name string, t config.Team, all []string) error {
	if p.CutOff(name) {
		return errors.New("its access is withdrawn, so its host is not contacted")
	}
	if p.Moving(name) {
		return errors.New("it is moving, so its files are on another host than the config names")
	}
	for folders := range slices.Chunk(all, foldersAtOnce) {
		if err := inbox.RemoveFolders(ctx, p.Hosts, name, t, folders); err != nil {
			return err
		}
		_, err := p.db.ExecContext(ctx, `DELETE FROM inbox_folders WHERE inbox || '/' || message_id IN (SELECT value FROM json_each(?))`, jsonList(folders))
		if err != nil {
			return err
		}
	}
	return p.forgetEmptyInboxes(ctx)
}

func jsonList(list []string) string {
	text, _ := json.Marshal(list) // strings always marshal
	return string(text)
}
