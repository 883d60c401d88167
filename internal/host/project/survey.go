package project

import (
	"cmp"
	"context"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/host/script"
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

// Judge tells whether a path is part of the project's source. A relative path is taken
// from the folder cwd, or from f if that is "".
func (f Folder) Judge(ctx context.Context, cwd, file string) Verdict {
	file, ok := f.shellPath(file)
	if !ok {
		return Verdict{Private: notKnown}
	}
	p, err := f.survey(ctx, cmp.Or(cwd, "."), file)
	if err != nil {
		return Verdict{Private: notKnown}
	}
	verdict := p.judge(file)
	verdict.NoInstructions = p.noInstructions()
	return verdict
}

// NoInstructions is Verdict.NoInstructions for a Claude that is yet to start.
func (f Folder) NoInstructions(ctx context.Context) claude.Private {
	p, err := f.survey(ctx, ".", ".")
	if err != nil {
		return claude.Private{}
	}
	return p.noInstructions()
}

func (f Folder) survey(ctx context.Context, cwd, file string) (*survey, error) {
	out, err := f.Run(ctx, f.surveyScript(cwd, file), maxSurveyBytes)
	var p *survey
	if err == nil {
		p, err = parseSurvey(out)
	}
	if err != nil {
		f.Log.Warn().Str("team", f.Team).Err(err).Msg("cannot tell which files are the project's source, so a guest gets none unasked")
		return nil, err
	}
	for _, folder := range f.nestedTeams() {
		p.add(folder+"/", anotherTeams)
	}
	return p, nil
}

// surveyScript calls the functions of sh/project.sh. The host learns only the paths of
// the teams that share its account.
func (f Folder) surveyScript(cwd, file string) string {
	t := f.team()
	fromEnv := func(variable string) string {
		if t.Env[variable] == "" {
			return ""
		}
		return " " + script.QuotePath(strings.Replace(t.Env[variable], "$HOME", "~", 1))
	}
	var own []string
	if !t.IsRemote() {
		own = append([]string{f.Config.Settings.TLSKeyPath, f.Config.Dashboard.KeyPath}, f.OwnFiles...)
	}
	if !strings.HasPrefix(file, "/") {
		file = "./" + file
	}
	text := script.Cd(t, f.Path) + " || exit 1\n" + script.Functions("inbox", "project") + `record root "$root"
record native "$(pwd -W 2>/dev/null)"
place home "$HOME"` + fromEnv("HOME") + `
place own "${usual%/*}" "$spare" "${TMPDIR:-/tmp}"/iris.???????? "${IRIS_HOME:-$HOME/.iris}" "${` + claude.ConfigFolderVariable + `:-$HOME/.claude}"` +
		fromEnv(claude.ConfigFolderVariable) + " " + script.QuoteAll(own...) + "\n"
	for _, other := range f.Config.Teams {
		if other.Place() == t.Place() {
			text += "(cd && {\n" + script.Cd(other, other.Path) + "\n} && place team .)\n"
		}
	}
	return text + "target " + script.QuoteAll(file, cwd) + "\nsurvey " + script.QuoteAll(findCredentials()...)
}

// nestedTeams returns the folders within f that the config gives to teams elsewhere. Two
// ways to name a host may lead to one machine, so they count.
func (f Folder) nestedTeams() (folders []string) {
	home, _ := os.UserHomeDir()
	spell := func(folder string) string {
		if rest, ok := strings.CutPrefix(folder, "~"); ok {
			return path.Clean(filepath.ToSlash(home) + rest)
		}
		return path.Clean(filepath.ToSlash(folder))
	}
	for _, other := range f.Config.Teams {
		if rest, nested := strings.CutPrefix(spell(other.Path), spell(f.Path)+"/"); nested && other.Place() != f.team().Place() {
			folders = append(folders, rest)
		}
	}
	return folders
}
