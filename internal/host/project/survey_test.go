//go:build unix

package project

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/testbed"
)

// furnishedHome makes a home with a repository "app", a folder "plain" that is in none,
// and a repository "dots" that ignores all that it does not name.
func furnishedHome(t *testing.T) string {
	testbed.Need(t, "git")
	home, err := filepath.EvalSymlinks(t.TempDir())
	testbed.Must(t, err)
	cmd := exec.CommandContext(t.Context(), "/bin/sh", "-ec", `
		files() { for file; do mkdir -p "$(dirname "$file")"; echo text >"$file"; done; }
		git() { command git -c user.name=n -c user.email=n@example.com "$@"; }
		files .ssh/config .iris/config.yaml .config/git/ignore .config/gh/hosts.yml .local/state/iris/inbox/a/b beside.txt
		echo '*.mine' >.config/git/ignore
		for project in app plain; do (
			mkdir $project; cd $project
			files main.go forced.log src/build/a.go .env.example sub/in.go sub/.env old/a.go other/a.go .claude/settings.json
			printf '/build/\n*.log\n' >.gitignore
			[ $project = plain ] || { git init -q; git add -f .; git commit -qm one; }
			files .env build/out new/a.go new/deep/b.log 'é "q".log' notes.mine deploy/ID_RSA deploy/id_rsa.pub .claude/settings.local.json \
				vendor/lib/a.go backup/iris.lock backup/config.yaml .docker/config.json web/config.json
			git init -q vendor/lib; git init -q old
			ln -s .env harmless; ln -s build linked; ln -s ../beside.txt out; ln -s nowhere dangling
			files AGENTS.md; ln -s AGENTS.md CLAUDE.md; ln -s ../../beside.txt sub/CLAUDE.md; ln -s ../sub .claude/rules
		) done
		ln -s app/other shortcut
		files dots/kept dots/private dots/inner/a.go; cd dots; printf '*\n!kept\n' >.gitignore; git init -q`)
	cmd.Dir = home
	cmd.Env = []string{"HOME=" + home, "PATH=" + os.Getenv("PATH")}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return home
}

// ownFolder returns the folder of the team named "own".
func ownFolder(teams map[string]config.Team) Folder {
	return Folder{Team: "own", Path: teams["own"].Path, Config: &config.Config{Teams: teams}}
}

func TestSecurityWhatIsAProjectsSource(t *testing.T) {
	home := furnishedHome(t)
	inOddAccounts(t, func(t *testing.T, run func(dir, script string) string) {
		judge := func(folder, cwd, file string) Verdict {
			t.Helper()
			teams := map[string]config.Team{"own": {Path: folder}, "same": {Path: folder}, "a": {Path: "~/shortcut"}, "b": {Path: "~/plain/other"}, "above": {Path: "~"}}
			p, err := parseSurvey(run(home, ownFolder(teams).surveyScript(cwd, file)))
			testbed.Must(t, err)
			return p.judge(file)
		}
		for _, folder := range []string{"~/app", "~/plain"} {
			for file, want := range map[string]string{
				"main.go": "", "src/build/a.go": "", "new/a.go": "", ".env.example": "", "deploy/id_rsa.pub": "", "web/config.json": "", "missing.go": "",
				".env": credential, "harmless": credential, "sub/.env": credential, "sub/.env.missing": credential, "deploy/ID_RSA": credential,
				".claude/settings.local.json": credential, ".docker/config.json": credential,
				"build/out": gitIgnored, "linked/out": gitIgnored, "new/deep/b.log": gitIgnored, `é "q".log`: gitIgnored, "notes.mine": gitIgnored,
				"vendor/lib/a.go": repository, "old/a.go": repository, "other/a.go": anotherTeams, "backup/config.yaml": irisOwn,
				"out": outside, home: outside, "dangling": notKnown,
			} {
				if got := judge(folder, ".", file).Private; got != want {
					t.Errorf("%s/%s is %q, want %q", folder, file, got, want)
				}
			}
			want := []string{
				".claude/settings.local.json", ".docker/config.json", ".env", "backup/", "build/", "deploy/ID_RSA", "new/deep/b.log", "notes.mine", "old/", "other/",
				"sub/.env", "vendor/lib/", `é "q".log`, map[string]string{"~/app": ".git", "~/plain": "forced.log"}[folder],
			}
			if got := judge(folder, ".", ".").Below.Paths; !slices.Equal(got, slices.Sorted(slices.Values(want))) {
				t.Errorf("a search of %s leaves out %q", folder, got)
			}
		}
		for _, c := range []struct{ folder, cwd, file, want string }{
			{"~/app", ".", ".git/config", credential},
			{"~/app", ".", "forced.log", ""},
			{"~/app", home + "/app/build", ".", gitIgnored},
			{"~/app/new", ".", "a.go", ""},
			{"~/app/new", ".", "deep/b.log", gitIgnored},
			{"~/dots", ".", "kept", ""},
			{"~/dots", ".", "private", gitIgnored},
			{"~/dots/inner", ".", "a.go", gitIgnored},
			{"~", ".", "beside.txt", holdsHome},
			{"~/.iris", ".", "config.yaml", irisOwn},
			{"~/.config", ".", "gh/hosts.yml", credential},
			{"~/.local", ".", "state/iris/inbox/a/b", irisOwn},
			{"~/.ssh", ".", "config", credential},
			{"~/app/backup", ".", "config.yaml", irisOwn},
		} {
			if got := judge(c.folder, c.cwd, c.file).Private; got != c.want {
				t.Errorf("%+v is %q", c, got)
			}
		}
		if !judge("~/app", ".", "sub/in").Missing {
			t.Error("a missing file is left to Claude")
		}
		if got := judge("~/app", ".", "sub").Below.Paths; !slices.Equal(got, []string{"sub/.env"}) {
			t.Errorf("a search of sub leaves out %q", got)
		}
	})
}

func TestSecurityALinkIsInstructionsOnlyIfItLeadsToSource(t *testing.T) {
	home := furnishedHome(t)
	inOddAccounts(t, func(t *testing.T, run func(dir, script string) string) {
		p, err := parseSurvey(run(home, ownFolder(map[string]config.Team{"own": {Path: "~/app"}}).surveyScript(".", ".")))
		testbed.Must(t, err)
		excluded := p.noInstructions().Paths
		for link, want := range map[string]bool{"CLAUDE.md": false, "sub/CLAUDE.md": true, ".claude/rules": true, "harmless": true, "linked": true} {
			if slices.Contains(excluded, link) != want {
				t.Errorf("%s: the excluded paths are %q", link, excluded)
			}
		}
	})
}

func TestSecurityASurveyThatFailsIsNotTakenForAnEmptyOne(t *testing.T) {
	home := furnishedHome(t)
	text := ownFolder(map[string]config.Team{"own": {Path: "~/app"}}).surveyScript(".", ".")
	for _, fault := range []string{"git() { return 127; }", "find() { return 1; }", "find() { printf '.\\000'; return 137; }"} {
		cmd := exec.CommandContext(t.Context(), "/bin/sh", "-c", script.Plainly(fault+"\n"+text))
		cmd.Env = []string{"HOME=" + home, "PATH=" + os.Getenv("PATH")}
		out, _ := cmd.Output()
		if _, err := parseSurvey(string(out)); err == nil {
			t.Errorf("with %s, %q is accepted", fault, out)
		}
	}
}

func TestSecurityOtherSpellingsOfAPrivateNameArePrivate(t *testing.T) {
	for _, target := range []string{"/app/SECRETS/a", "/app/ſecrets/a", "/app/cafe\u0301"} {
		p := survey{root: "/app", target: target, caseless: true, private: map[string]string{"secrets": gitIgnored, "caf\u00e9": gitIgnored}}
		if got := p.judge(target).Private; got != gitIgnored {
			t.Errorf("%s is %q", target, got)
		}
	}
}

func TestSecurityATeamUnderAnotherNameForTheHostIsFencedOff(t *testing.T) {
	teams := map[string]config.Team{
		"own": {Remote: "ssh box", Path: "~/work"}, "alias": {Remote: "ssh box.example", Path: "~/work/pay/"}, "beside": {Path: "~/work2"},
	}
	if got := ownFolder(teams).nestedTeams(); !slices.Equal(got, []string{"pay"}) {
		t.Errorf("got %q", got)
	}
}
