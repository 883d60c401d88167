package auth

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/trust/marks"
	"github.com/iris-teams/iris/pkg/access"
)

func TestKeyLifecycle(t *testing.T) {
	a, ctx := start(t, ""), t.Context()
	spec := KeySpec{Name: "Build 'n' ship", Env: "prod", Grants: access.Grants{"team:*"}, Lifetime: time.Hour, MaxRequests: 7}
	key, secret, err := a.keys.Generate(ctx, spec)
	must(t, err)
	if !regexp.MustCompile(`^iris_sk_prod_[0-9A-Za-z]{40}$`).MatchString(secret) || !strings.HasPrefix(hashSecret(secret), key.ID) {
		t.Fatalf("key %q with ID %q", secret, key.ID)
	}
	accepted(t, a, request("X-API-Key", secret), "team:*")
	id := accepted(t, a, request("Authorization", "bearer "+secret), "team:*")
	if id.Method != "apikey" || id.Subject != key.ID || id.Name != spec.Name || id.MaxRequests != 7 || !id.ExpiresAt.Equal(*key.ExpiresAt) {
		t.Fatalf("identity %+v", id)
	}
	stream := watch(t, a, id)

	next, nextSecret, err := a.keys.Rotate(ctx, key.ID, "")
	must(t, err)
	ended(stream, t, "revoked")
	refused(t, a, bearer(secret), "revoked")
	accepted(t, a, bearer(nextSecret), "team:*")
	if next.Name != spec.Name || next.Env != "prod" || next.MaxRequests != 7 || next.ExpiresAt.Sub(next.CreatedAt) != time.Hour {
		t.Fatalf("rotation lost something: %+v", next)
	}
	_, _, err = a.keys.Rotate(ctx, key.ID, "")
	wantProblem(t, err, problem.Conflict, "revoked")

	before, err := a.keys.List(ctx, false)
	must(t, err)
	must(t, a.keys.Close())
	reopened := NewKeys(a.keys.db, noMarks{})
	after, err := reopened.List(ctx, false)
	must(t, err)
	beforeJSON, _ := json.Marshal(before)
	afterJSON, _ := json.Marshal(after)
	if len(after) != 2 || string(beforeJSON) != string(afterJSON) {
		t.Fatalf("a restart changed\n%s\nto\n%s", beforeJSON, afterJSON)
	}
	if active, _ := reopened.List(ctx, true); len(active) != 1 || active[0].ID != next.ID {
		t.Fatalf("active keys: %+v", active)
	}
}

func TestUsageShowsAtOnceAndIsSavedLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := start(t, "")
		_, secret := newKey(t, a)
		var callers sync.WaitGroup
		for range 50 {
			callers.Go(func() { _, _ = a.Authenticate(bearer(secret)) })
		}
		callers.Wait()
		stored := func() (n int) {
			must(t, a.keys.db.Get(&n, `SELECT usage_count FROM api_keys`))
			return n
		}
		if keys, _ := a.keys.List(t.Context(), false); keys[0].UsageCount != 50 || keys[0].LastUsedAt == nil || stored() != 0 {
			t.Fatalf("listed %+v, stored %d", keys[0], stored())
		}
		time.Sleep(saveDelay + time.Second)
		if stored() != 50 {
			t.Fatalf("stored %d uses", stored())
		}
	})
}

func TestSecurityKeyIsStoredAsHashOnly(t *testing.T) {
	a := start(t, "")
	key, secret := newKey(t, a)
	row := object{}
	must(t, a.keys.db.QueryRowx(`SELECT * FROM api_keys`).MapScan(row))
	if strings.Contains(fmt.Sprint(row, key), secret[len(keyPrefix):]) || row["hash"] != hashSecret(secret) {
		t.Fatalf("stored %v", row)
	}
	refused(t, a, request("X-API-Key", hashSecret(secret)), "not valid")
	if _, err := a.keys.Revoke(t.Context(), secret); problem.KindOf(err) != problem.NotFound || strings.Contains(err.Error(), secret) {
		t.Fatalf("revoking by the secret: %v", err)
	}
}

func TestSecurityBadKeysAreRefused(t *testing.T) {
	a := start(t, "")
	_, secret := newKey(t, a)
	_, other := newKey(t, a)
	refused(t, a, request(), "required")
	refused(t, a, request("Authorization", "Basic "+secret), "required")
	refused(t, a, request("X-Iris-Api-Key", secret), "required")
	refused(t, a, bearer(secret[:len(secret)-1]), "not valid")
	refused(t, a, bearer("opaque"), "not of a kind")
	refused(t, a, bearer(strings.Repeat("x", maxTokenBytes+1)), "too long")
	refused(t, a, request("X-API-Key", secret, "X-API-Key", other), "repeated")
	refused(t, a, request("X-API-Key", secret, "Authorization", "Bearer "+other), "two different")
	must(t, a.Configure(load(t, "auth: {strategies: [jwt], "+jwtSection+"}")))
	refused(t, a, bearer(secret), "turned off")
}

func TestSecurityBadKeySpecsAreRefused(t *testing.T) {
	keys, read := NewKeys(openDB(t), noMarks{}), access.Grants{"status:read"}
	for _, c := range []struct {
		spec   KeySpec
		reason string
	}{
		{KeySpec{Name: " ", Grants: read}, "name"},
		{KeySpec{Name: "a\x1b[2J", Grants: read}, "name"},
		{KeySpec{Name: "a", Env: "a_b", Grants: read}, "environment"},
		{KeySpec{Name: "a"}, "permission"},
		{KeySpec{Name: "a", Grants: access.Grants{"team:rule"}}, "unknown permission"},
		{KeySpec{Name: "a", Grants: read, Lifetime: -1}, "negative"},
	} {
		_, _, err := keys.Generate(t.Context(), c.spec)
		wantProblem(t, err, problem.Invalid, c.reason)
	}
}

func TestSecurityRevokeActsWhenTheDatabaseFails(t *testing.T) {
	for _, loaded := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			a := start(t, "")
			key, secret := newKey(t, a)
			keys := a.keys
			if !loaded {
				keys = NewKeys(a.keys.db, noMarks{})
			}
			a.keys.db.MustExec(`ALTER TABLE api_keys RENAME TO away`)
			revoked, err := keys.Revoke(t.Context(), key.ID)
			wantProblem(t, err, problem.Unavailable, "is revoked")
			if _, err := keys.authenticate(t.Context(), &credentials{apiKey: secret}); err == nil || revoked.RevokedAt == nil {
				t.Fatalf("the key still works: %+v", revoked)
			}
			time.Sleep(2*saveDelay + time.Second)
			a.keys.db.MustExec(`ALTER TABLE away RENAME TO api_keys`)
			time.Sleep(saveDelay)
			_, err = NewKeys(a.keys.db, noMarks{}).authenticate(t.Context(), &credentials{apiKey: secret})
			wantProblem(t, err, problem.Unauthenticated, "revoked")
			must(t, keys.Close())
		})
	}
}

// noMarks is a folder that can't be written, so that only the database counts.
type noMarks struct{}

func (noMarks) Add(string) error { return os.ErrPermission }
func (noMarks) Has(string) bool  { return false }

func TestSecurityRevocationsOutlastARestoredTable(t *testing.T) {
	ctx, db, dir := t.Context(), openDB(t), t.TempDir()
	restart := func() *Keys {
		set, err := marks.Open(dir)
		must(t, err)
		return NewKeys(db, set)
	}
	keys, ids := NewKeys(db, noMarks{}), map[string]string{}
	for _, name := range []string{"kept", "revoked", "rotated", "revoked before there were marks"} {
		key, _, err := keys.Generate(ctx, KeySpec{Name: name, Grants: access.Grants{"admin"}})
		must(t, err)
		ids[name] = key.ID
	}
	db.MustExec(`CREATE TABLE backup AS SELECT * FROM api_keys`)
	_, err := keys.Revoke(ctx, ids["revoked before there were marks"])
	must(t, errors.Join(err, keys.Close()))
	keys = restart()
	_, err = keys.Revoke(ctx, ids["revoked"])
	must(t, err)
	_, _, err = keys.Rotate(ctx, ids["rotated"], "")
	must(t, errors.Join(err, keys.Close()))

	db.MustExec(`DELETE FROM api_keys; INSERT INTO api_keys SELECT * FROM backup`)
	keys = restart()
	active, err := keys.List(ctx, true)
	must(t, errors.Join(err, keys.Close()))
	if len(active) != 1 || active[0].Name != "kept" {
		t.Fatalf("active after the restore: %+v", active)
	}
}

func TestFailedRotationKeepsTheOldKey(t *testing.T) {
	a := start(t, "")
	key, secret := newKey(t, a)
	a.keys.db.MustExec(`CREATE TRIGGER broken BEFORE INSERT ON api_keys BEGIN SELECT raise(ABORT, 'disk full'); END`)
	_, _, err := a.keys.Rotate(t.Context(), key.ID, "")
	wantProblem(t, err, problem.Unavailable, "database")
	accepted(t, a, bearer(secret), "debug:read")
	if active, _ := NewKeys(a.keys.db, noMarks{}).List(t.Context(), true); len(active) != 1 {
		t.Fatalf("active on disk: %+v", active)
	}
}

func BenchmarkAuthenticateKey(b *testing.B) {
	a := start(b, "")
	_, secret := newKey(b, a)
	r := bearer(secret)
	for b.Loop() {
		id, err := a.Authenticate(r)
		must(b, err)
		_, stop := a.Watch(b.Context(), id)
		stop()
	}
}
