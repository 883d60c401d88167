package host

import (
	"cmp"
	"context"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/config"
)

const (
	homeMarker     = "iris.lock" // a folder that has this is an iris home, or a copy of one
	maxSurveyBytes = 16 << 20    // about 300,000 ignored files
)

// Why a path is not the project's source. Each completes "the path is ...".
const (
	notKnown     = "one that iris could not check"
	outside      = "outside the team's folder"
	holdsHome    = "in a folder that holds the account's home"
	irisOwn      = "among iris's or Claude's own files"
	anotherTeams = "in another team's folder"
	gitIgnored   = "ignored by git"
	repository   = "in another repository"
	credential   = "one that usually holds credentials or private settings"
)

// Verdict says whether a guest may read a path without a person's approval.
type Verdict struct {
	// Private is "" for the project's source. Otherwise it completes "the path is ...".
	Private string
	// Missing says that a path which would be source does not exist.
	Missing bool
	// Below lists what is private in a folder of source.
	Below claude.Private
	// NoInstructions lists what Claude must load no instructions from, in the whole
	// project. It is the zero value if that is everything, or can't be told.
	NoInstructions claude.Private
}

// Judge tells whether a path is part of the source of an awake team's project. A
// relative path is taken from the folder cwd, or from the team's if that is "".
func (h *Hosts) Judge(ctx context.Context, name, cwd, file string) Verdict {
	file, ok := h.shellPath(name, file)
	l := h.linkOf(name)
	if !ok || l == nil {
		return Verdict{Private: notKnown}
	}
	p, err := h.survey(ctx, l, cmp.Or(cwd, "."), file)
	if err != nil {
		return Verdict{Private: notKnown}
	}
	verdict := p.judge(file)
	verdict.NoInstructions = p.noInstructions()
	return verdict
}

// noInstructions is Verdict.NoInstructions for a Claude that is yet to start.
func (h *Hosts) noInstructions(ctx context.Context, l *link) claude.Private {
	p, err := h.survey(ctx, l, ".", ".")
	if err != nil {
		return claude.Private{}
	}
	return p.noInstructions()
}

func (h *Hosts) survey(ctx context.Context, l *link, cwd, file string) (*project, error) {
	cfg := h.Config()
	teams := cfg.Teams
	var own []string
	if !teams[l.name].IsRemote() {
		own = append([]string{cfg.Settings.TLSKeyPath, cfg.Dashboard.KeyPath}, h.OwnFiles...)
	}
	out, err := l.runForOutput(ctx, surveyScript(teams, l.name, own, cwd, file), maxSurveyBytes)
	var p *project
	if err == nil {
		p, err = parseSurvey(out)
	}
	if err != nil {
		h.Log.Warn().Str("team", l.name).Err(err).Msg("cannot tell which files are the project's source, so a guest gets none unasked")
		return nil, err
	}
	for _, folder := range nestedTeams(teams, l.name) {
		p.add(folder+"/", anotherTeams)
	}
	return p, nil
}

// surveyScript calls the functions of sh/project.sh. own lists iris's own files on
// that host. The host learns only the paths of the teams that share its account.
func surveyScript(teams map[string]config.Team, name string, own []string, cwd, file string) string {
	t := teams[name]
	fromEnv := func(variable string) string {
		if t.Env[variable] == "" {
			return ""
		}
		return " " + quotePath(strings.Replace(t.Env[variable], "$HOME", "~", 1))
	}
	if !strings.HasPrefix(file, "/") {
		file = "./" + file
	}
	script := cdScript(t) + " || exit 1\n" + functions("inbox", "project") + `record root "$root"
record native "$(pwd -W 2>/dev/null)"
place home "$HOME"` + fromEnv("HOME") + `
place own "${usual%/*}" "$spare" "${TMPDIR:-/tmp}"/iris.???????? "${IRIS_HOME:-$HOME/.iris}" "${CLAUDE_CONFIG_DIR:-$HOME/.claude}"` +
		fromEnv("CLAUDE_CONFIG_DIR") + " " + quoteAll(own) + "\n"
	for _, other := range teams {
		if other.Place() == t.Place() {
			script += "(cd && {\n" + cdScript(other) + "\n} && place team .)\n"
		}
	}
	return script + "target " + quoteAll([]string{file, cwd}) + "\nsurvey " + quoteAll(findCredentials())
}

// nestedTeams returns the folders within a team's that the config gives to teams
// elsewhere. Two ways to name a host may lead to one machine, so they count.
func nestedTeams(teams map[string]config.Team, name string) (folders []string) {
	home, _ := os.UserHomeDir()
	spell := func(t config.Team) string {
		if rest, ok := strings.CutPrefix(t.Path, "~"); ok {
			return path.Clean(filepath.ToSlash(home) + rest)
		}
		return path.Clean(filepath.ToSlash(t.Path))
	}
	t := teams[name]
	for _, other := range teams {
		if rest, nested := strings.CutPrefix(spell(other), spell(t)+"/"); nested && other.Place() != t.Place() {
			folders = append(folders, rest)
		}
	}
	return folders
}
