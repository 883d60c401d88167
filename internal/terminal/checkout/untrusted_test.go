package checkout

import (
	"strings"
	"testing"
)

// packing returns a prefix for the host's script that replaces "git pack-objects" with a command. It may call "real".
func packing(command string) string {
	return `git() { case "$*" in *pack-objects*) real() { command git "$@"; }; ` + command + `;; *) command git "$@" ;; esac; }`
}

func TestPullRefusesADamagedPack(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ command, want string }{
		"a changed byte":      {`real "$@" | tr e f`, "did not accept"},
		"cut short":           {`real "$@" | head -c 200`, "did not accept"},
		"no pack":             {`printf '\033]0;title\007 hello'`, "did not accept"},
		"a missing object":    {`real rev-parse HEAD | real pack-objects -q --stdout`, "did not accept"},
		"no object":           {`real pack-objects -q --stdout </dev/null`, "did not accept"},
		"no end after a pack": {`real "$@"; cat /dev/zero`, "more data follows"},
		"a failure":           {`real "$@"; echo 'out of memory' >&2; false`, "out of memory"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			w.sh("job", "seq 1000 >c; save c")
			w.prefix = packing(c.command)
			w.pullFails(c.want)
		})
	}
}

func TestPullRefusesHarmfulObjects(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh("desk", "git config fetch.fsckObjects false; for key in fsck fetch.fsck; do git config $key.hasDotgit ignore; done")
	commit := func(entry string) string {
		return `blob=$(echo x | git hash-object -w --stdin); inner=$(printf '100644 blob %s\tconfig\n' $blob | git mktree)
			tree=$(` + entry + ` | git mktree); git update-ref HEAD $(git commit-tree -p main -m bad $tree)`
	}
	for _, name := range []string{".git", ".GIT", "git~1", ".git. ", `.g\342\200\214it`, ".git::$INDEX_ALLOCATION", ".."} {
		w.sh("job", commit(`printf '040000 tree %s\t`+name+`\n' $inner`))
		w.pullFails("did not accept", "hasDot")
	}
	w.sh("job", commit(`printf '120000 blob %s\t.gitmodules\n' $blob`))
	w.pullFails("gitmodulesSymlink")
	w.sh("job", `git update-ref HEAD $(git cat-file commit main | sed 's/^author n </author n/' | git hash-object -t commit -w --literally --stdin)`)
	w.sh("job", `git update-ref HEAD $(git commit-tree -p HEAD -p main -m merge main^{tree})`)
	w.pullFails("did not accept", "badName")

	// A partial clone is checked in another way.
	w.sh(".", `git -C main config uploadpack.allowFilter true; rm -rf desk; git clone -q --single-branch --filter=blob:none "file://$PWD/main" desk`)
	w.sh("job", commit(`printf '040000 tree %s\t.Git\n' $inner`))
	w.pullFails("hasDotgit")
}

func TestPullTakesNoTag(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.sh("job", "echo c >c; save c; git tag -m v1 v1")
	w.prefix = packing(`real "$@" --include-tag`)
	w.pull()
	w.want("desk", "git tag", "")

	// It says that a tag is its HEAD.
	w.sh(".", "rm -rf desk; git init -q desk")
	w.prefix = `git() { case "$*" in 'rev-parse'*'--verify '*'^{commit}') command git rev-parse v1 ;; 'rev-parse '*'^{commit} '*) command git rev-parse v1 'v1^{tree}' ;; *) command git "$@" ;; esac; }`
	w.pullFails("is not the commit that it described")
}

func TestAHostLearnsOfNoOtherCommit(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	private := w.sh("desk", "git switch -qc private; echo secret >secret; save private; git tag -m t t; git rev-parse HEAD HEAD:secret; git switch -q main")
	w.sh("job", "for i in $(seq 40); do git commit -q --allow-empty -m $i; done")
	w.prefix = `read() { command read "$@" && eval "echo \"\$$2\"" >>../heard; }`
	w.pull()
	w.sh("desk", "git merge -q "+jobBranch+"; echo u >u; save mine")
	w.push()
	heard := w.told + w.sh(".", "cat heard; git -C main cat-file --batch-all-objects --batch-check")
	wantParts(t, heard, "pack\n"+w.folder.Base)
	for id := range strings.FieldsSeq(private) {
		if strings.Contains(heard, id) {
			t.Errorf("the host knows of %s", id)
		}
	}
}

func TestPullRefusesAListWithoutEnd(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.prefix = `git() { case "$*" in *--count*) echo 1000 ;; *--parents*) yes ` + w.folder.Base + ` ;; *) command git "$@" ;; esac; }`
	w.pullFails("something that is no answer")
}
