package approval

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/consent"
)

// These bound the rules that Claude suggests, since its host is not trusted.
const (
	maxRulesOffered = 8
	maxRuleBytes    = 512
	maxRulesKept    = 200 // for one conversation
)

// EditsRule stands for every edit and write in the team's folder. Claude is given it
// with the folder's path, since "./" would follow Claude's cd. It still asks about its
// own settings, .git and other files that it counts as sensitive.
const EditsRule = "Edit(./**)"

// AlwaysEdits is the offer for an edit or a write in the team's folder.
func AlwaysEdits() *consent.Always {
	return &consent.Always{Rules: []string{EditsRule}, Summary: "every edit and write in the team's folder"}
}

// AlwaysOf makes an offer from the rules that Claude suggests. It returns nil if
// there are none, or if they are too many, too long or too obscure for a person to
// review.
func AlwaysOf(rules []string) *consent.Always {
	unreadable := func(rule string) bool {
		return rule == "" || len(rule) > maxRuleBytes || strings.ContainsAny(rule, "\n\t") || strings.ContainsFunc(rule, plain.Hidden)
	}
	if len(rules) == 0 || len(rules) > maxRulesOffered || slices.ContainsFunc(rules, unreadable) {
		return nil
	}
	return &consent.Always{Rules: rules, Summary: strings.Join(rules, " and ")}
}

// Marks record, outside the database, the rules that were taken back. So an older
// database does not bring one back.
type Marks interface {
	Has(name string) bool
	Add(name string) error
	Remove(name string)
}

func forgottenMark(session, rule string) string {
	return fmt.Sprintf("rule-%x", sha256.Sum256([]byte(session+"\n"+rule)))
}

// Allowances are the rules that a person has allowed for the rest of a
// conversation. They are kept under Claude's session id, so they last through a
// sleep and a restart, and a conversation that starts afresh has none. They were
// allowed for one folder, and end when their team is given another.
type Allowances struct {
	db      *sqlx.DB
	marks   Marks
	config  func() *config.Config
	writing sync.Mutex // keeps the database and sessions changing in the same order

	mu       sync.Mutex
	sessions map[string]allowance
}

// allowance is what one session may do.
type allowance struct {
	team   string
	folder string   // see folderDigest
	rules  []string // replaced, never changed
}

// folderKey starts the name under which the meta table holds a session's folder.
const folderKey = "allowed_in:"

// folderDigest stands for a team's path, which may hold the value of a variable.
func folderDigest(path string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(path))) }

// OpenAllowances reads the stored rules. It deletes those of conversations that are
// gone, and those whose team has another folder by now.
func OpenAllowances(ctx context.Context, db *sqlx.DB, marks Marks, cfg func() *config.Config) (*Allowances, error) {
	a := &Allowances{db: db, marks: marks, config: cfg, sessions: map[string]allowance{}}
	_ = a.DeleteUnused(ctx) // if this fails, the rows stay where no session will look for them
	var rows []struct{ Session, Team, Folder, Rule string }
	err := db.SelectContext(ctx, &rows, `SELECT session_id AS session, team, coalesce(meta.value, '') AS folder, rule
		FROM allowances JOIN conversations USING (session_id) LEFT JOIN meta ON meta.name = ? || session_id
		ORDER BY allowances.rowid`, folderKey)
	if err != nil {
		return nil, fmt.Errorf("cannot read what was always allowed: %w", err)
	}
	for _, row := range rows {
		if !marks.Has(forgottenMark(row.Session, row.Rule)) {
			a.sessions[row.Session] = allowance{row.Team, row.Folder, append(a.sessions[row.Session].rules, row.Rule)}
		}
	}
	for session, allowed := range a.sessions {
		// Rules that were stored without a folder are taken to be for the present one.
		if t, exists := cfg().Teams[allowed.team]; exists && allowed.folder == "" {
			allowed.folder = folderDigest(t.Path)
			a.sessions[session] = allowed
			_ = a.store(ctx, session, allowed) // or else the next start does
		}
	}
	a.EndMoved(ctx)
	return a, nil
}

// DeleteUnused deletes the stored rules of conversations that are gone. A rule may
// quote a command.
func (a *Allowances) DeleteUnused(ctx context.Context) error {
	_, err := a.db.ExecContext(ctx, `DELETE FROM allowances WHERE session_id NOT IN (SELECT session_id FROM conversations)`)
	if err != nil {
		return err
	}
	_, err = a.db.ExecContext(ctx, `DELETE FROM meta WHERE name GLOB ?1 || '*' AND name NOT IN (SELECT ?1 || session_id FROM allowances)`, folderKey)
	return err
}

// Of returns a session's rules, oldest first. The caller must not change them.
func (a *Allowances) Of(session string) []string {
	allowed := a.get(session)
	if a.moved(allowed) {
		return nil
	}
	return allowed.rules
}

// moved reports whether the team has another folder than the one that was agreed to.
func (a *Allowances) moved(allowed allowance) bool {
	t, exists := a.config().Teams[allowed.team]
	return exists && folderDigest(t.Path) != allowed.folder
}

// EndMoved takes back the rules of every team whose path has changed, so that they do
// not return with the old path. Call it when a config has come into force.
func (a *Allowances) EndMoved(ctx context.Context) {
	a.writing.Lock()
	defer a.writing.Unlock()
	a.mu.Lock()
	sessions := maps.Clone(a.sessions)
	a.mu.Unlock()
	for session, allowed := range sessions {
		if a.moved(allowed) {
			_, _ = a.forget(ctx, session, "") // the marks keep out what the database still has
		}
	}
}

func (a *Allowances) get(session string) allowance {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.sessions[session]
}

func (a *Allowances) set(session string, allowed allowance) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(allowed.rules) == 0 {
		delete(a.sessions, session)
		return
	}
	a.sessions[session] = allowed
}

// Add allows the rules that a request offers, once they are stored. On an error it
// allows none.
func (a *Allowances) Add(ctx context.Context, r consent.Request) error {
	a.writing.Lock()
	defer a.writing.Unlock()
	allowed := allowance{r.Team, folderDigest(r.Folder), slices.Clone(a.Of(r.Session))}
	if a.moved(allowed) {
		return problem.New(problem.Conflict, "the path of %s has changed since this was asked, so it can only be allowed once", r.Team).
			WithHint("run \"iris approvals allow %s\"", r.ID)
	}
	for _, rule := range r.Always.Rules {
		if !slices.Contains(allowed.rules, rule) {
			allowed.rules = append(allowed.rules, rule)
		}
	}
	if len(allowed.rules) > maxRulesKept {
		return problem.New(problem.Conflict, "a conversation can keep %d rules at most", maxRulesKept).
			WithHint("take some back with \"iris approvals forget\", or put them in the team's allowedTools")
	}
	if err := a.store(ctx, r.Session, allowed); err != nil {
		return problem.Private(problem.Unavailable, "cannot store the rule: %w", err).WithHint("check the free space in the iris home, or allow the request once")
	}
	for _, rule := range r.Always.Rules {
		a.marks.Remove(forgottenMark(r.Session, rule))
	}
	a.set(r.Session, allowed)
	return nil
}

// store replaces a session's rules and their folder, in one transaction.
func (a *Allowances) store(ctx context.Context, session string, allowed allowance) error {
	return store.NewGroup(a.db).Do(func(tx *sqlx.Tx) error {
		if _, err := tx.ExecContext(ctx, `DELETE FROM allowances WHERE session_id = ?`, session); err != nil {
			return err
		}
		for _, rule := range allowed.rules {
			if _, err := tx.ExecContext(ctx, `INSERT OR IGNORE INTO allowances (session_id, rule) VALUES (?, ?)`, session, rule); err != nil {
				return err
			}
		}
		_, err := tx.ExecContext(ctx, `INSERT OR REPLACE INTO meta (name, value) VALUES (?, ?)`, folderKey+session, allowed.folder)
		return err
	})
}

// Forget removes one rule of a session, or all of them if rule is "", and returns
// how many it removed. An error means that they are still in the database; they stop
// applying all the same.
func (a *Allowances) Forget(ctx context.Context, session, rule string) (int, error) {
	a.writing.Lock()
	defer a.writing.Unlock()
	return a.forget(ctx, session, rule)
}

// forget needs a.writing.
func (a *Allowances) forget(ctx context.Context, session, rule string) (int, error) {
	allowed := a.get(session)
	before := allowed.rules
	kept := slices.DeleteFunc(slices.Clone(before), func(other string) bool { return rule == "" || other == rule })
	allowed.rules = kept
	a.set(session, allowed)
	for _, gone := range before {
		if !slices.Contains(kept, gone) {
			_ = a.marks.Add(forgottenMark(session, gone)) // the daemon retries a failed mark
		}
	}
	_, err := a.db.ExecContext(ctx, `DELETE FROM allowances WHERE session_id = ?1 AND ?2 IN ('', rule)`, session, rule)
	return len(before) - len(kept), err
}
