package files

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/filename"
	"github.com/iris-teams/iris/internal/base/transfer"
	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/host/inbox"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// Options are what a Mover needs.
type Options struct {
	Config func() *config.Config
	Hosts  *host.Hosts
	Log    zerolog.Logger
	// Session returns the ID of a conversation's Claude session, or "".
	Session func(team.ID) string
	// Folder returns where a conversation works, as the config has it now.
	Folder func(team.ID) string
	// MayPass returns an error if files may not pass between the teams of a chain.
	MayPass func(access.Chain) error
	// CutOff reports a team whose host must not be contacted.
	CutOff func(team string) bool
	// Moving reports a team that has changed its host, until LeaveHost has been called.
	Moving func(team string) bool
	// Progress hears of transfers that take a while. It must not block.
	Progress func(id team.ID, messageID string, p transfer.Progress)
}

// Mover moves files between the Store and the hosts.
type Mover struct {
	*Store
	Options
	salt string
}

// NewMover returns a Mover over a Store.
func NewMover(ctx context.Context, s *Store, o Options) (*Mover, error) {
	p := &Mover{Store: s, Options: o}
	if err := s.db.GetContext(ctx, &p.salt, `SELECT value FROM meta WHERE name = 'inbox_salt'`); err != nil {
		return nil, storeError(err)
	}
	return p, nil
}

// inboxOf returns a conversation's inbox. Its key includes Claude's session id, so a
// conversation that starts afresh gets a new inbox. That happens, for example, when
// its caller has moved to another host.
func (p *Mover) inboxOf(id team.ID, folder string) inbox.Inbox {
	return inbox.Inbox{Hosts: p.Hosts, Team: id.Team, Key: p.InboxName(id, p.Session(id)), Folder: folder}
}

// InboxName returns the name of a session's inbox, which no other folder has.
func (p *Mover) InboxName(id team.ID, session string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", []string{p.salt, id.Caller, id.Team, session}))
	return fmt.Sprintf("%x", sum[:8])
}

// InInbox reports whether a path on its host is in the conversation's inbox.
func (p *Mover) InInbox(ctx context.Context, id team.ID, path string) bool {
	return p.inboxOf(id, p.Folder(id)).Contains(ctx, path)
}

// Locate returns the paths in the project of the file that Fetch would stage.
func (p *Mover) Locate(ctx context.Context, from team.ID, folder, path string) ([]string, error) {
	return p.inboxOf(from, folder).Locate(ctx, path)
}

// Fetch stages files from the folder that a conversation's Claude runs in, or from its
// inbox, all or none. Unstage must follow.
func (p *Mover) Fetch(ctx context.Context, from team.ID, folder, sender string, paths ...string) (list []File, err error) {
	for _, path := range paths {
		err := p.inboxOf(from, folder).Read(ctx, path, func(size int64, content io.Reader) error {
			content, stop := transfer.Meter(content, transfer.Progress{Name: filename.Safe(path), Size: size, Incoming: true}, func(now transfer.Progress) { p.Progress(from, "", now) })
			defer stop()
			f, err := p.Stage(ctx, sender, path, size, content)
			if err == nil {
				list = append(list, f)
			}
			return err
		})
		if err != nil {
			p.Unstage(list...)
			return nil, err
		}
	}
	return list, nil
}

// Deliver puts a file of a message in a conversation's inbox, unless it is there
// already, and returns its path on that host.
func (p *Mover) Deliver(ctx context.Context, to team.ID, messageID string, f File) (string, error) {
	content, err := p.Open(f)
	if err != nil {
		return "", err
	}
	defer func() { _ = content.Close() }()
	// The folder is on record before it exists, so that no crash can leave it there for good.
	in := p.inboxOf(to, p.Folder(to))
	_, err = p.db.ExecContext(ctx, `INSERT OR IGNORE INTO inbox_folders (message_id, team, inbox) VALUES (?, ?, ?)`, messageID, to.Team, in.Key)
	if err != nil {
		return "", storeError(err)
	}
	metered, stop := transfer.Meter(content, transfer.Progress{Name: f.Name, Size: f.Size}, func(now transfer.Progress) { p.Progress(to, messageID, now) })
	defer stop()
	path, err := in.Put(ctx, messageID, f.Name, f.Size, metered)
	if err == nil {
		p.noteWhere(ctx, in, path)
	}
	return path, err
}

// Enclose copies a message's files to the inbox, and
// writes the note that tells Claude where they are.
func (p *Mover) Enclose(ctx context.Context, id team.ID, messageID string) (e team.Enclosure, err error) {
	list, err := p.Of(ctx, messageID, false)
	if err != nil || len(list) == 0 {
		return e, err
	}
	if err := p.MayPass(id.Chain()); err != nil { // the rules may have changed while it was queued
		return e, err
	}
	var note strings.Builder
	note.WriteString("Files sent with this message, which iris has put in your inbox. You may read them there; copy one into the project only if the work needs that.")
	room := int64(maxShownBytes)
	for _, f := range list {
		path, err := p.Deliver(ctx, id, messageID, f)
		if err != nil {
			p.removePartial(ctx, id, messageID, err)
			return team.Enclosure{}, err
		}
		fmt.Fprintf(&note, "\n- %s (%s)", path, transfer.Size(f.Size))
		if f.ImageType == "" || f.Size > min(maxImageBytes, room) {
			continue
		}
		if data, err := os.ReadFile(p.path(f.ID)); err == nil && modelAccepts(f.ImageType, data) {
			e.Images, room = append(e.Images, claude.Image{MediaType: f.ImageType, Data: data}), room-f.Size
			fmt.Fprintf(&note, ", attached as image %d", len(e.Images))
		}
	}
	e.Note = note.String()
	return e, nil
}

// removePartial removes the files that a failed delivery has copied so far, since
// they may be what filled the disk. After a lost link they are left there, so that
// the retry need not send them again.
func (p *Mover) removePartial(ctx context.Context, id team.ID, messageID string, why error) {
	var lost interface{ Temporary() bool }
	if ctx.Err() != nil || (errors.As(why, &lost) && lost.Temporary()) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	// If this fails, the folder goes with the transcript.
	_ = inbox.RemoveFolders(ctx, p.Hosts, id.Team, p.Config().Teams[id.Team], []string{p.InboxName(id, p.Session(id)) + "/" + messageID})
}
