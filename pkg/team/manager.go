package team

import (
	"cmp"
	"context"
	"database/sql"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/store"
)

const maxConversations = 10_000

var errClosed = problem.New(problem.Unavailable, "iris is shutting down")

// Options are a Manager's parts.
type Options struct {
	DB      *sqlx.DB // SQLite, with migrations.State applied
	Host    Host
	Policy  Policy
	Witness Witness // nil for a database that is never restored
	Log     zerolog.Logger
	// Notify is called for every change, and Writing with what Claude writes for a
	// message, piece by piece. Neither may block or call the Manager.
	Notify  func(Event)
	Writing func(Piece)
}

// Manager owns every conversation and its process. The zero value has no conversations,
// and answers only Wants and SessionID, which a Host and a Policy need before Open.
type Manager struct {
	db       *sqlx.DB
	writes   *store.Group
	insert   *sql.Stmt // of a message
	host     Host
	policy   Policy
	witness  Witness
	log      zerolog.Logger
	notify   func(Event)
	writing  func(Piece)
	expiring sync.WaitGroup // counts checkLimits

	retrying sync.Mutex // orders the attempts to store unstored

	// mu also guards every conversation and message. No I/O is done under it.
	mu            sync.Mutex
	running       bool // between Resume and Close
	released      bool // Release has been called
	conversations map[ID]*conversation
	open          map[string]*message
	unstored      map[string]*message    // ended, but not yet so on disk
	behind        map[*conversation]bool // those with something that could not be stored
	retry         *time.Timer            // set while another attempt at those is due
	usage         map[string]Usage
	limitResets   map[string]time.Time // by team, while it has reached a usage limit
	limitTimer    *time.Timer
	holders       []*conversation // each has a slot in the pool
	waiters       []*conversation // each wants one; oldest first
}

// Open loads what the last run left. A message that was running then becomes
// Interrupted, unless its process has a spool. No process starts before Resume.
func (m *Manager) Open(ctx context.Context, o Options) error {
	*m = Manager{
		db: o.DB, writes: store.NewGroup(o.DB), host: o.Host, policy: o.Policy, witness: o.Witness, log: o.Log, notify: o.Notify, writing: o.Writing,
		conversations: map[ID]*conversation{}, open: map[string]*message{}, unstored: map[string]*message{},
		behind: map[*conversation]bool{}, usage: map[string]Usage{}, limitResets: map[string]time.Time{},
	}
	if err := m.prepare(ctx); err != nil {
		return err
	}
	return m.load(ctx)
}

// Resume starts work, waking the conversations that have queued messages or
// were awake when the last run crashed.
func (m *Manager) Resume() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.running = true
	m.retryUnstored()
	m.watchLimits()
	for _, c := range m.conversations {
		c.wakeIfWanted()
	}
}

// Close ends every process. Running messages are Interrupted; queued ones stay
// stored for the next run.
func (m *Manager) Close() { m.close(wishStop) }

// Detach is Close, except that a process with a spool and unfinished work is left
// running, for the next Manager on this database to attach to.
func (m *Manager) Detach() { m.close(wishLeave) }

func (m *Manager) close(w wish) {
	why := ending{status: Interrupted, err: errClosed}
	m.mu.Lock()
	m.running = false
	m.watchLimits()
	for _, c := range m.conversations {
		if w == wishStop {
			c.stop(why)
		} else {
			c.tell(w, why)
		}
	}
	runners := m.runners()
	m.mu.Unlock()
	awaitRunners(runners)
	m.expiring.Wait()
	m.storeUnstored()
	_ = m.insert.Close()
}

// Recheck makes every conversation consult the Policy and its Process again.
func (m *Manager) Recheck() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, c := range m.conversations {
		c.notifyRunner()
	}
	m.schedule()
}

// Conversations returns those that match, by team and then caller.
func (m *Manager) Conversations(match func(ID) bool) []Conversation {
	m.mu.Lock()
	defer m.mu.Unlock()
	var list []Conversation
	for _, c := range m.matching(match) {
		list = append(list, c.snapshot())
	}
	slices.SortFunc(list, func(a, b Conversation) int {
		return cmp.Or(cmp.Compare(a.Team, b.Team), cmp.Compare(a.Caller, b.Caller))
	})
	return list
}

// Wants says what the Host must keep of the process with that handle. Its spool is needed
// for as long as the database refers to it, since after a restart iris would read on in it.
func (m *Manager) Wants(handle string) Want {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, c := range m.conversations {
		switch {
		case c.process.handle == handle && c.process.kept():
			return WantsProcess
		case c.storedHandle == handle:
			return WantsSpool
		}
	}
	return WantsNothing
}

// SessionID returns Claude's own name for a conversation, or "" if there is no such conversation.
func (m *Manager) SessionID(id ID) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	if c := m.conversations[id]; c != nil {
		return c.session.id
	}
	return ""
}

// Usage returns each team's totals.
func (m *Manager) Usage() map[string]Usage {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.usage)
}

// Adopt continues a Claude session that was begun elsewhere. It reports false,
// and changes nothing, if the conversation already exists.
func (m *Manager) Adopt(id ID, sessionID string) (bool, error) {
	m.mu.Lock()
	if m.conversations[id] != nil {
		m.mu.Unlock()
		return false, nil
	}
	c, err := m.conversation(id)
	if err == nil {
		c.session = session{id: sessionID, spoken: true}
	}
	m.mu.Unlock()
	if err != nil {
		return false, err
	}
	return true, m.write(c.save)
}

// runners needs m.mu.
func (m *Manager) runners() (list []*runner) {
	for _, c := range m.conversations {
		if c.runner != nil {
			list = append(list, c.runner)
		}
	}
	return list
}

// matching needs m.mu.
func (m *Manager) matching(match func(ID) bool) []*conversation {
	var list []*conversation
	for id, c := range m.conversations {
		if match(id) {
			list = append(list, c)
		}
	}
	return list
}

// conversation finds or makes one. It needs m.mu.
func (m *Manager) conversation(id ID) (*conversation, error) {
	if c := m.conversations[id]; c != nil {
		return c, nil
	}
	if len(m.conversations) >= maxConversations {
		return nil, problem.New(problem.Unavailable, "iris holds %d conversations already", maxConversations).
			WithHint("delete some with session_delete, or remove the teams that you no longer use")
	}
	c := newConversation(m, id)
	m.conversations[id] = c
	return c, nil
}
