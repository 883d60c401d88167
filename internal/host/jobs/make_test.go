package jobs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/testbed"
)

func TestAJobGetsTheTeamsSubfolderAndItsPersonalFiles(t *testing.T) {
	t.Parallel()
	testbed.EachShell(t, func(t *testing.T, program string, flags []string) {
		a := newAccount(t, `
			printf '*.env\nsecrets/\nweb/CLAUDE.local.md\n' >.gitignore
			printf '\357\273\277*.env\r\nsecrets/\r\nloose\r\n' >.worktreeinclude
			mkdir ../outside; ln -s ../../outside conf; git add .; git commit -qm two; git tag old
			git rm -q conf; git commit -qm three
			mkdir conf secrets; echo x >conf/c.env; echo k >secrets/key; chmod 600 secrets/key; echo l >loose
			for name in "it's a.env" -n.env ':é.env' 'two
lines.env'; do echo odd >"./$name"; done
			ln -s ~/.gitconfig link.env; echo top >CLAUDE.local.md; echo sub >web/CLAUDE.local.md
			cd ..; mv app "my 'app'"`)
		a.shell = append([]string{program}, flags...)
		a.site.Team.Path = "~/my 'app'/web"
		a.site.Team.Env = map[string]string{"FLAVOUR": "plain"}
		a.site.Team.JobSetup = `echo "${PWD##*/} $IRIS_TEAM $FLAVOUR ${LC_ALL-unset} $(cat)"; sleep 1 &`
		before := a.state()
		o, shown := order("fix"), ""
		o.Revision = "old"
		o.Show = func(text string) { shown += text }
		j, notes := a.make(o)

		a.equal("its folder", j.Folder, a.home+"/my 'app'.jobs/fix/web")
		a.equal("the output of jobSetup", shown, "web web plain unset \n")
		a.contains("notes", notes, "uncommitted work")
		a.contains("notes", notes, "conf/c.env was not copied")
		a.equal("the copies", a.sh(j.Worktree, `cat CLAUDE.local.md web/CLAUDE.local.md ./*a.env ./-n.env ./:*.env two*.env; ls -l secrets/key | cut -c1-10; [ -L link.env ]; [ ! -e loose ]`),
			"top\nsub\nodd\nodd\nodd\nodd\n-rw-------")
		a.equal("its parent", a.sh(j.Worktree, "ls -ld .. | cut -c1-10"), "drwx------")
		a.equal("its status", a.sh(j.Worktree, "git status --porcelain --branch; ls ~/outside"), "## iris/fix")
		a.equal("the team's status", a.sh(j.Checkout, "git status --porcelain"), "?? CLAUDE.local.md\n?? loose")
		a.equal("removal", a.remove(j, false), "")
		a.equal("the home", a.state(), before)
	})
}

func TestWhereAJobGoes(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ setUp, team, jobsPath, want string }{
		"detached":         {"git checkout -q --detach", "app", "", "app.jobs/fix"},
		"linked worktree":  {"git worktree add -q ../side", "side/web", "", "side.jobs/fix/web"},
		"worktree in main": {"git worktree add -q .trees/side", "app/.trees/side", "", "app.jobs/fix"},
		"submodule":        {"git init -q ../super; cd ../super; git submodule -q add ../app lib; git commit -qm lib", "super/lib", "", "super.jobs/fix"},
		"behind a link":    {"ln -s app ../link", "link", "", "app.jobs/fix"},
		"no room beside":   {"touch ../app.jobs", "app", "", ".local/state/iris/jobs/app-"},
		"beside leads in":  {"ln -s app/web ../app.jobs", "app", "", ".local/state/iris/jobs/app-"},
		"jobsPath":         {"", "app", "~/work", "work/fix"},
		"an empty folder":  {"mkdir ../app.jobs", "app", "", "app.jobs/fix"},
		"a branch iris":    {"git branch iris", "app", "", "app.jobs/fix"},
		"partial clone":    {"git config uploadpack.allowFilter true; git clone -q --filter=blob:none --sparse file://$PWD ../part; git -C ../part sparse-checkout set web", "part/web", "", "part.jobs/fix/web"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newAccount(t, c.setUp)
			a.site.Team.Path = "~/" + c.team
			a.site.Team.JobsPath = c.jobsPath
			before := a.state()
			j, _ := a.make(order("fix"))
			a.contains("its folder", j.Folder, a.home+"/"+c.want)
			a.equal("its checkout", a.sh(j.Worktree, "git status --porcelain; cat web/b; git rev-parse --show-toplevel"), "b\n"+j.Worktree)
			a.equal("removal", a.remove(j, false), "")
			a.equal("the home", a.state(), before)
		})
	}
}

func TestAJobThatCannotBeMadeLeavesNothing(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ setUp, team, revision, jobsPath, jobSetup, want string }{
		"no folder":       {team: "absent", want: "does not exist"},
		"no repository":   {setUp: "rm -rf .git", want: "not in a git repository"},
		"unborn":          {setUp: "git checkout -q --orphan new", want: "no commit yet"},
		"a tree":          {revision: "HEAD:web", want: "has no commit"},
		"a negation":      {revision: "^HEAD", want: "has no commit"},
		"a range":         {revision: "HEAD..HEAD", want: "has no commit"},
		"ignored folder":  {setUp: "mkdir out; echo out >.git/info/exclude", team: "app/out", want: "folder, out, is not in the commit"},
		"user's branch":   {setUp: "git branch iris/FIX; git pack-refs --all", want: "has a branch iris/FIX"},
		"a branch below":  {setUp: "git branch iris/fix/more", want: "has a branch iris/fix/more"},
		"user's folder":   {setUp: "mkdir -p ../app.jobs/fix", want: "exists already"},
		"jobsPath inside": {jobsPath: "~/app/jobs", want: "inside the team's checkout"},
		"failing filter":  {setUp: "echo 'a filter=x' >.git/info/attributes; git config filter.x.smudge false; git config filter.x.required true", want: "filter"},
		"failing setup":   {setUp: "touch CLAUDE.local.md", jobSetup: "mkdir -p x/y; chmod 500 x; git commit -q --allow-empty -m x; echo sorry >&2; exit 3", want: "status 3:\n  sorry"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newAccount(t, c.setUp)
			if c.team != "" {
				a.site.Team.Path = "~/" + c.team
			}
			a.site.Team.JobsPath = c.jobsPath
			a.site.Team.JobSetup = c.jobSetup
			before := a.state()
			o := order("fix")
			o.Revision = c.revision
			_, _, err := a.site.Make(t.Context(), o)
			a.contains("the error", fmt.Sprint(err), c.want)
			a.equal("the home", a.state(), before)
		})
	}
}

func TestAnInterruptedSetupIsEndedWithAllThatItStarted(t *testing.T) {
	t.Parallel()
	testbed.EachShell(t, func(t *testing.T, program string, flags []string) {
		t.Parallel()
		a := newAccount(t, "")
		a.shell = append([]string{program}, flags...)
		a.site.Team.JobSetup = `trap '' TERM; orphan=$(sleep 600 >/dev/null & echo $!); set -m; sleep 600 & echo "pids $$,$orphan,$!"; wait`
		before := a.state()
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		o, pids := order("fix"), ""
		o.Show = func(text string) {
			if _, list, found := strings.Cut(text, "pids "); found {
				pids = strings.TrimSpace(list)
				cancel()
			}
		}
		if _, _, err := a.site.Make(ctx, o); err == nil {
			t.Fatal("the job was made")
		}
		a.equal("the home", a.state(), before)
		a.equal("what still runs", a.sh("~", "ps -o stat= -o args= -p "+pids+" | sed '/^ *Z/d'"), "")
	})
}

func TestJobsAreMadeAndRemovedSideBySide(t *testing.T) {
	t.Parallel()
	a := newAccount(t, "touch CLAUDE.local.md")
	before := a.state()
	made, failures := make([]Job, 8), make([]error, 8)
	var all sync.WaitGroup
	for i := range made { // pairs of them want one name, as two teams may
		all.Go(func() { made[i], _, failures[i] = a.site.Make(t.Context(), order(fmt.Sprint("job", i/2))) })
	}
	all.Wait()
	testbed.Must(t, errors.Join(failures...))
	a.equal("branches", a.sh("~/app", "git for-each-ref --format='%(refname:lstrip=3)' refs/heads/iris | xargs"), "job0 job0-2 job1 job1-2 job2 job2-2 job3 job3-2")
	for i, j := range made {
		all.Go(func() { _, failures[i] = a.site.Remove(t.Context(), j, false) })
	}
	all.Wait()
	testbed.Must(t, errors.Join(failures...))
	a.equal("the home", a.state(), before)
}

func TestTheDesktopsChangesArriveUncommitted(t *testing.T) {
	t.Parallel()
	for name, team := range map[string]string{"whole": "", "sparse": "git sparse-checkout set other", "unborn": "git checkout -q --orphan none"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newAccount(t, `git checkout -qb desktop; echo c >web/c; git add .; git commit -qm unpushed
				git rm -q web/b; chmod +x web/c; echo more >>a; echo new >'web/new one'; git add .; git commit -qm changes`)
			o := order("fix")
			o.FromDesktop = true
			o.Revision = a.sh("~/app", "git rev-parse HEAD^")
			o.Changes = a.sh("~/app", "git rev-parse HEAD")
			a.sh("~/app", "git checkout -q main; git branch -qD desktop;"+team)
			j, _ := a.make(o)
			a.equal("its HEAD", a.sh(j.Folder, "git rev-parse HEAD"), o.Revision)
			a.equal("its status", a.sh(j.Folder, "git status --porcelain"), " M a\n D web/b\n M web/c\n?? \"web/new one\"")
			a.contains("before a pull", a.remove(j, false), "(such as a, web/b, web/c)")
			a.equal("removal", a.remove(a.pull(j), false), "")
		})
	}
}

func TestSubmodulesAreFilledFromTheTeamsCheckoutOrNamed(t *testing.T) {
	t.Parallel()
	a := newAccount(t, `git clone -q . ../inner; git clone -q . ../lib; (cd ../lib; git submodule -q add ~/inner inner; git commit -qm inner)
		git submodule -q add ../lib 'my lib'; git submodule -q add ../inner unused; git submodule -q update --init --recursive
		(cd 'my lib'; echo unpushed >u; git add u; git commit -qm u); git commit -qam libs; git submodule -q deinit unused; rm -rf ../lib ../inner
		printf '#!/bin/sh\necho "$1 $3" >hooked\n' >.git/hooks/post-checkout; chmod +x .git/hooks/post-checkout`)
	j, notes := a.make(order("fix"))
	a.equal("its files", a.sh(j.Folder, "cat 'my lib/u' 'my lib/inner/web/b' hooked; git status --porcelain; git -C 'my lib' remote get-url origin"),
		"unpushed\nb\n"+strings.Repeat("0", 40)+" 1\n?? hooked\n"+a.home+"/lib")
	a.contains("notes", notes, "the submodule unused is empty")
	a.sh(j.Folder, "touch unused/file; cd 'my lib/inner'; git commit -q --allow-empty -m work")
	work := a.remove(j, false)
	a.contains("removal", work, "work in my lib/inner,")
	a.contains("removal", work, "work in unused,")
	a.sh(j.Folder, "rm unused/file; cd 'my lib/inner'; git reset -q --hard HEAD^")
	a.equal("removal", a.remove(j, false), "")
}

func TestFilteredFilesArriveAsAfterACheckoutOrAreNamed(t *testing.T) {
	t.Parallel()
	testbed.Need(t, "git-lfs")
	a := newAccount(t, `git lfs install >/dev/null; git lfs track '*.bin' >/dev/null; echo large >here.bin; git add .; git commit -qm lfs`)
	j, notes := a.make(order("whole"))
	a.equal("the file", a.sh(j.Folder, "cat here.bin")+notes, "large")
	a.equal("removal", a.remove(j, false), "")
	a.sh("~/app", "rm -rf .git/lfs/objects here.bin")
	j, notes = a.make(order("pointers"))
	a.contains("notes", notes, "such as here.bin are only pointers")
	a.equal("removal", a.remove(j, false), "")
}

func TestAFilterFindsGitCryptsKeys(t *testing.T) {
	t.Parallel()
	a := newAccount(t, `mkdir .git/git-crypt; echo key >.git/git-crypt/key; echo 'a filter=crypt' >.git/info/attributes
		git config filter.crypt.smudge 'cat "$(git rev-parse --git-dir)/git-crypt/key"'`)
	j, _ := a.make(order("fix"))
	a.equal("the file", a.sh(j.Folder, "cat a"), "key")
	a.remove(j, true)
	a.equal("the key", a.sh("~/app", "cat .git/git-crypt/key"), "key")
}

func TestSecurityAHostsPlanIsChecked(t *testing.T) {
	t.Parallel()
	good := []string{"checkout /app", "repository /app/.git", "worktree /app.jobs/fix", "folder /app.jobs/fix/web", "branch iris/fix", "base " + strings.Repeat("a", 40)}
	for _, line := range []string{
		"", "folder /etc", "folder /app.jobs/fix/../..", "worktree app.jobs/fix", "checkout /app.jobs", "checkout /a\x1bpp", "checkout /\xff", "repository /",
		"branch main", "branch iris/fix-x", "base --all", "base HEAD", "unknown word",
	} {
		o, stored := order("fix"), false
		o.Planned = func(Job) error { stored = true; return nil }
		var answer strings.Builder
		for _, said := range append(good[:len(good):len(good)], cmp.Or(line, good[0]), "plan 10 10 :1 -", "folder /late", "finished") {
			answer.WriteString(o.Job.Token + " " + said + "\n")
		}
		site := Site{Converse: func(_ context.Context, _ string, _ func(script.Account) string, use func(io.Writer, io.Reader) error) error {
			return use(io.Discard, strings.NewReader(answer.String()))
		}}
		j, _, err := site.Make(t.Context(), o)
		if accepted := line == ""; (err == nil) != accepted || stored != accepted || (accepted && j.Folder != "/app.jobs/fix/web") {
			t.Errorf("%q: stored %v, folder %q, error %v", line, stored, j.Folder, err)
		}
	}
}

func TestNames(t *testing.T) {
	for _, name := range []string{"fix", "JIRA-123", "v1.2_b", "7", "fresh"} {
		testbed.Must(t, ValidName(name))
	}
	for _, name := range []string{"", "-x", ".x", "a/b", "a b", "a..b", "a.", "a.LOCK", "é", "a\n", "nul", "COM1.txt", "Fresh-1", strings.Repeat("a", 65)} {
		if ValidName(name) == nil {
			t.Errorf("%q is taken for a name", name)
		}
	}
}
