package audit

import (
	"bufio"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/keystore"
)

const refuseRows = `CREATE TRIGGER stop BEFORE INSERT ON reverse_mcp_audit BEGIN SELECT RAISE(%s); END`

func TestWritesFailAndRecover(t *testing.T) {
	trigger := func(how string) func(*fixture) func() {
		return func(f *fixture) func() {
			f.sql(fmt.Sprintf(refuseRows, how))
			return func() { f.sql(`DROP TRIGGER stop`) }
		}
	}
	for name, breakLog := range map[string]func(*fixture) (mend func()){
		"trigger raises":  trigger("ABORT, 'no'"),
		"trigger ignores": trigger("IGNORE"),
		"write lock": func(f *fixture) func() {
			must(f, f.log.conn.Load().exec("PRAGMA busy_timeout = 1"))
			db := f.outsider()
			_, err := db.Exec("BEGIN IMMEDIATE")
			must(f, err)
			return func() { must(f, db.Close()) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f, ctx := openFixture(t), t.Context()
				intent, err := f.log.Begin(ctx, call("a"))
				must(t, err)
				for range ownAlike + 1 {
					_, err = f.log.Fold(ctx, call("polling"))
					must(t, err)
				}
				mend := breakLog(f)
				err = f.log.Append(ctx, call("a"))
				if problem.KindOf(err) != problem.Unavailable || problem.Hint(err) == "" || strings.Contains(problem.Public(err), f.file) {
					t.Fatalf("Append: %v", err)
				}
				_, beginErr := f.log.Begin(ctx, call("a"))
				_, foldErr := f.log.Fold(ctx, call("polling"))
				warning := f.log.AppendOrDefer(ctx, Entry{Event: "key_revoked"})
				intent.Finish(Success, "", 0)
				settle(2 * foldWindow)
				if beginErr == nil || foldErr == nil || warning == nil || f.log.Err() == nil {
					t.Fatalf("Begin: %v; Fold: %v; AppendOrDefer: %v; Err: %v", beginErr, foldErr, warning, f.log.Err())
				}
				f.wantResults(Filter{Team: "a"}, "running")

				mend()
				settle(2 * retries.Max)
				must(t, f.log.Err())
				f.wantResults(Filter{Team: "a"}, "success")
				if e := f.query(Filter{Event: "key_revoked"}); len(e) != 1 || e[0].Detail != lateMark {
					t.Fatalf("revocation = %+v", e)
				}
				if n := total(f.query(Filter{Team: "polling"})); n != ownAlike+1 {
					t.Fatalf("%d folded requests on record", n)
				}
				f.wantIntact()
			})
		})
	}
}

func TestFullDatabase(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := openFixture(t)
		must(t, f.log.conn.Load().exec("PRAGMA max_page_count = 1"))
		var err error
		written := -1
		for ; err == nil && written < 1000; written++ {
			err = f.log.Append(t.Context(), call("a"))
		}
		if !strings.Contains(problem.Hint(err), "disk space") {
			t.Fatalf("Append: %v", err)
		}
		must(t, f.log.conn.Load().exec("PRAGMA max_page_count = 100000"))
		must(t, f.log.Append(t.Context(), call("a")))
		if report := f.verify(); !report.OK || report.Entries != int64(written+1) {
			t.Fatalf("after %d entries: %+v", written+1, report)
		}
	})
}

func TestFileTakenFromUnderTheWriter(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("an open database cannot be moved")
	}
	for _, replace := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			f := openFixture(t)
			f.appendCalls(2, time.Now())
			f.sql(`VACUUM INTO '` + f.file + `.copy'`)
			intent, err := f.log.Begin(t.Context(), call("a"))
			must(t, err)
			collect(t, f.log.Reader(), Filter{})
			must(t, os.Rename(f.file, f.file+".old"))
			firstBad := int64(1)
			if replace {
				must(t, os.Rename(f.file+".copy", f.file))
				firstBad = 3
			}
			if f.log.Append(t.Context(), call("a")) == nil {
				t.Fatal("wrote to a file that had gone")
			}
			must(t, f.log.Append(t.Context(), call("a")))
			intent.Finish(Failure, "", 0)
			if e := collect(t, f.log.Reader(), Filter{Team: "a"}); len(e) != 2 || e[1].Result != Failure {
				t.Fatalf("entries = %+v", e)
			}
			must(t, f.log.Close())
			f.wantProblem(firstBad, "removed")
			f.file += ".old"
			f.wantResults(Filter{}, "success success interrupted")
		})
	}
}

func TestLockedKeychain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, ctx := openFixture(t), t.Context()
		_, err := f.log.Begin(ctx, call("a"))
		must(t, err)
		must(t, f.log.Close())
		f.keys.locked.Store(true)
		f.start().wantResults(Filter{}, "interrupted")
		start := time.Now()
		if f.log.AppendOrDefer(ctx, Entry{Event: "key_revoked"}) == nil || time.Since(start) > 300*time.Millisecond {
			t.Fatalf("AppendOrDefer gave no warning, or took %v", time.Since(start))
		}
		if err := f.log.Append(ctx, call("a")); problem.Hint(err) != "unlock the keychain" || time.Since(start) > 2*time.Second {
			t.Fatalf("Append: %v after %v", err, time.Since(start))
		}
		f.keys.locked.Store(false)
		must(t, f.log.Append(ctx, call("a")))
		settle(2 * upkeepDelay)
		f.wantResults(Filter{Event: "key_revoked"}, "success")
		f.wantIntact()
	})
}

func TestSlowAppendOrDeferIsRecordedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := openFixture(t)
		_ = f.log.writes.Between(func() error { // no write can run meanwhile
			if f.log.AppendOrDefer(t.Context(), Entry{Event: "key_revoked"}) == nil {
				t.Error("no warning")
			}
			settle(3 * upkeepDelay)
			return nil
		})
		settle(3 * upkeepDelay)
		f.wantResults(Filter{}, "success")
		if left, _ := os.ReadDir(siblingPath(f.file, "spool")); len(left) > 0 {
			t.Fatalf("still spooled: %v", left)
		}
	})
}

func TestAppendOrDeferWithNoSpool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := openFixture(t)
		must(t, os.Remove(siblingPath(f.file, "spool")))
		must(t, os.WriteFile(siblingPath(f.file, "spool"), nil, 0o600))
		f.sql(fmt.Sprintf(refuseRows, "ABORT, 'no'"))
		if f.log.AppendOrDefer(t.Context(), Entry{Event: "key_revoked"}) == nil {
			t.Error("no warning")
		}
		f.sql(`DROP TRIGGER stop`)
		must(t, f.log.Close())
		f.wantResults(Filter{Event: "key_revoked"}, "success")
	})
}

func TestSpoolIsRecordedAtOpen(t *testing.T) {
	f := newFixture(t)
	at := time.UnixMilli(1760628645123)
	must(t, Spool(f.file, Entry{Event: "key_revoked", Timestamp: at, Detail: "by hand"}))
	must(t, os.WriteFile(filepath.Join(siblingPath(f.file, "spool"), "junk.json"), []byte("{"), 0o600))
	if e := f.start().query(Filter{}); len(e) != 1 || e[0].Detail != "recorded late; by hand" || !e[0].Timestamp.Equal(at) {
		t.Fatalf("entries = %+v", e)
	}
}

const writerEnv = "IRIS_TEST_AUDIT_WRITER"

// writeUntilKilled prints "ready", and then each request that the log acknowledges.
func writeUntilKilled(home string) {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	ctx := context.Background()
	keys, err := keystore.Open(ctx, home, keystore.File, keystore.Options{})
	check(err)
	fmt.Println("ready")
	l, err := Open(ctx, filepath.Join(home, "audit.db"), keys)
	check(err)
	for range 4 {
		go func() {
			for {
				e := call("a").complete()
				intent, err := l.Begin(ctx, e)
				check(err)
				fmt.Println(e.RequestID)
				e.RequestID = NewRequestID()
				check(l.Append(ctx, e))
				fmt.Println(e.RequestID)
				intent.Finish(Success, "", 0)
			}
		}()
	}
	l.stop() // checkpoint without a pause instead, so that kills land there too
	l.workers.Wait()
	for {
		check(l.advanceCheckpoint(l.conn.Load()))
	}
}

func TestKilledAtRandom(t *testing.T) {
	f := newFixture(t)
	random := rand.New(rand.NewPCG(1, 2))
	acknowledged := map[string]bool{}
	for round := range 12 {
		cmd := exec.CommandContext(t.Context(), os.Args[0])
		cmd.Env, cmd.Stderr = append(os.Environ(), writerEnv+"="+filepath.Dir(f.file)), os.Stderr
		out, err := cmd.StdoutPipe()
		must(t, err)
		must(t, cmd.Start())
		lines := bufio.NewScanner(out)
		lines.Scan()
		if round < 6 { // somewhere in Open
			time.Sleep(time.Duration(random.IntN(4000*(round+1))) * time.Microsecond)
		} else {
			for n := 1 + random.IntN(60); n > 0 && lines.Scan(); n-- {
				acknowledged[lines.Text()] = true
			}
		}
		must(t, cmd.Process.Kill())
		for lines.Scan() {
			acknowledged[lines.Text()] = true
		}
		if err := cmd.Wait(); runtime.GOOS != "windows" && cmd.ProcessState.Exited() {
			t.Fatalf("the writer ended by itself: %v", err)
		}
		f.wantIntact()
		f.wantResults(Filter{Result: Running}, "")
	}
	f.start().wantResults(Filter{Result: Running}, "")
	settled, _, err := f.log.Reader().Settled(t.Context(), 0, 0)
	must(t, err)
	all := f.query(Filter{})
	for _, e := range all {
		delete(acknowledged, e.RequestID)
	}
	if len(all) == 0 || len(acknowledged) > 0 || len(settled) != len(all) {
		t.Fatalf("%d entries, %d settled, %d lost", len(all), len(settled), len(acknowledged))
	}
}
