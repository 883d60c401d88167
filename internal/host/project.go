package host

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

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
	// Below lists what is private in a folder of source.
	Below claude.Private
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
	return p.judge(file)
}

// privateFiles returns what a guest's Claude must not load instructions from. If that
// is the whole folder, or can't be told, it returns the zero value.
func (h *Hosts) privateFiles(ctx context.Context, l *link) claude.Private {
	p, err := h.survey(ctx, l, ".", ".")
	if err != nil {
		return claude.Private{}
	}
	private := p.judge(".").Below
	if private.Folder != "" {
		private.Folder = p.native
	}
	return private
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
		p.private[folder] = anotherTeams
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

// project is what a host has said about a team's folder, and about one path.
type project struct {
	root    string
	native  string // root as Claude writes it, which differs on Windows
	target  string // the path, with links resolved; "" if they lead nowhere
	missing bool   // the path does not exist, and target is the folder above it
	// private gives the reason for each path, relative to root. "." is all of it.
	private map[string]string
}

func parseSurvey(out string) (*project, error) {
	records, whole := strings.CutSuffix(out, "\x00end \x00")
	if !whole || !strings.HasPrefix(records, "root /") || !strings.Contains(records+"\x00", "\x00.\x00") {
		return nil, errors.New("the host's list of files is not whole")
	}
	p := &project{private: map[string]string{}}
	for record := range strings.SplitSeq(records, "\x00") {
		if found, ok := strings.CutPrefix(record, "./"); ok {
			p.addFound(found)
			continue
		}
		word, value, _ := strings.Cut(record, " ")
		switch word {
		case "root":
			p.root = value
		case "native":
			p.native = cmp.Or(value, p.root)
		case "target":
			p.target = value
		case "missing":
			p.missing = true
		case "home", "own", "team":
			p.addPlace(word, value)
		case "ignored":
			p.addIgnored(value)
		}
	}
	if isCredential(fold(p.root)) {
		p.private["."] = credential
	}
	return p, nil
}

func (p *project) addPlace(word, place string) {
	relative, inProject := relativeTo(p.root, place)
	_, holdsProject := relativeTo(place, p.root)
	switch {
	case word == "home" && inProject:
		p.private["."] = holdsHome
	case word == "own" && holdsProject:
		p.private["."] = irisOwn
	case word == "own" && inProject:
		p.private[relative] = irisOwn
	case word == "team" && inProject && relative != ".":
		p.private[relative] = anotherTeams
	}
}

func (p *project) addIgnored(lines string) {
	for line := range strings.Lines(lines) {
		line = strings.TrimSuffix(line, "\n")
		if strings.HasPrefix(line, `"`) {
			line, _ = strconv.Unquote(line) // after an error it is "", which stands for the whole folder
		}
		p.add(path.Clean(line), gitIgnored)
	}
}

// addFound takes a path that find has printed.
func (p *project) addFound(found string) {
	folder, name := path.Dir(found), path.Base(found)
	switch {
	case name == homeMarker:
		p.add(folder, irisOwn)
	case name == ".git" && folder != ".":
		p.add(folder, repository)
	case isCredential(fold(found)):
		p.add(found, credential)
	}
}

// add keeps the first reason, which is the most telling.
func (p *project) add(relative, why string) { p.private[relative] = cmp.Or(p.private[relative], why) }

// judge decides on the target, whose path was written as spelled.
func (p *project) judge(spelled string) Verdict {
	relative, inProject := relativeTo(p.root, p.target)
	// For a name that it can't find, Claude tries other spellings of its letters and spaces.
	respellable := strings.ContainsFunc(spelled, func(r rune) bool { return r > '~' }) || strings.Contains(path.Base(spelled), " ")
	switch {
	case p.target == "" || (p.missing && respellable):
		return Verdict{Private: notKnown}
	case !inProject || !strings.HasPrefix(p.target, p.root):
		return Verdict{Private: outside}
	}
	reasons := map[string]string{}
	for file, why := range p.private {
		reasons[fold(file)] = why
	}
	if why := reasonFor(reasons, relative); why != "" {
		return Verdict{Private: why}
	}
	if isCredential(fold(spelled)) { // it is missing, or a link to a file with a harmless name
		return Verdict{Private: credential}
	}
	below := claude.Private{Folder: p.root}
	for _, file := range slices.Sorted(maps.Keys(p.private)) {
		_, under := relativeTo(path.Join("/", relative), "/"+file)
		if under && reasonFor(reasons, path.Dir(file)) == "" {
			below.Paths = append(below.Paths, file)
		}
	}
	return Verdict{Below: below}
}

// reasonFor returns the reason of the outermost private folder or file on a relative path.
func reasonFor(reasons map[string]string, file string) (why string) {
	for file = fold(file); file != "." && file != "/"; file = path.Dir(file) {
		why = cmp.Or(reasons[file], why)
	}
	return cmp.Or(reasons["."], why)
}

// fold gives one spelling to the names that are one file on a Mac or on Windows.
func fold(name string) string { return norm.NFC.String(cases.Fold().String(norm.NFC.String(name))) }

// relativeTo returns an absolute path as seen from a folder, and whether it is in it.
func relativeTo(folder, file string) (string, bool) {
	outer := strings.Split(strings.TrimSuffix(folder, "/"), "/")
	inner := strings.Split(strings.TrimSuffix(file, "/"), "/")
	sameName := func(a, b string) bool { return a == b || fold(a) == fold(b) }
	if len(inner) < len(outer) || !slices.EqualFunc(outer, inner[:len(outer)], sameName) {
		return "", false
	}
	return cmp.Or(strings.Join(inner[len(outer):], "/"), "."), true
}
