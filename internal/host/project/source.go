package project

import (
	"cmp"
	"errors"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/iris-teams/iris/internal/claude"
)

// survey is what a host has said about a team's folder, and about one path.
type survey struct {
	root     string
	native   string // root as Claude writes it, which differs on Windows
	target   string // the path, with links resolved; "" if they lead nowhere
	missing  bool   // the path does not exist, and target is the folder above it
	caseless bool   // names that differ in case may be one file there

	// private gives the reason for each path, relative to root. One that is known to be a
	// folder ends in "/", and "./" is all of the project.
	private map[string]string
	// links gives where each link leads, or "" if the host has not said.
	links map[string]string
}

const wholeProject = "./"

// parseSurvey reads the records of sh/project.sh.
func parseSurvey(out string) (*survey, error) {
	records, whole := strings.CutSuffix(out, "\x00end \x00")
	if !whole || !strings.HasPrefix(records, "root /") || !strings.Contains(records+"\x00", "\x00.\x00") {
		return nil, errors.New("the host's list of files is not whole")
	}
	p := &survey{private: map[string]string{}, links: map[string]string{}}
	var link string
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
		case "caseless":
			p.caseless = true
		case "home", "own", "team":
			p.addPlace(word, value)
		case "ignored":
			p.addIgnored(value)
		case "link":
			link = path.Clean(value)
			p.links[link] = ""
		case "leads":
			p.links[link] = value
		}
	}
	if isCredential(fold(p.root)) {
		p.add(wholeProject, credential)
	}
	return p, nil
}

func (p *survey) addPlace(word, place string) {
	relative, inProject := relativeTo(p.root, place)
	_, holdsProject := relativeTo(place, p.root)
	switch {
	case word == "home" && inProject:
		p.add(wholeProject, holdsHome)
	case word == "own" && holdsProject:
		p.add(wholeProject, irisOwn)
	case word == "own" && inProject:
		p.add(relative, irisOwn)
	case word == "team" && inProject && relative != ".":
		p.add(relative+"/", anotherTeams)
	}
}

func (p *survey) addIgnored(lines string) {
	for line := range strings.Lines(lines) {
		line = strings.TrimSuffix(line, "\n")
		if strings.HasPrefix(line, `"`) {
			line, _ = strconv.Unquote(line) // after an error it is ""
		}
		p.add(cmp.Or(line, wholeProject), gitIgnored)
	}
}

// addFound takes a path that find has printed.
func (p *survey) addFound(found string) {
	folder, name := path.Dir(found), path.Base(found)
	switch {
	case name == homeMarker:
		p.add(folder+"/", irisOwn)
	case name == ".git" && folder != ".":
		p.add(folder+"/", repository)
	case isCredential(fold(path.Join(p.root, found))):
		p.add(found, credential)
	}
}

// add keeps the first reason, which is the most telling.
func (p *survey) add(relative, why string) { p.private[relative] = cmp.Or(p.private[relative], why) }

// judge decides on the target, whose path was written as spelled.
func (p *survey) judge(spelled string) Verdict {
	if p.target == "" {
		return Verdict{Private: notKnown}
	}
	verdict := p.judgeReal(p.reasons(), p.target)
	switch {
	case verdict.Private != "":
		return verdict
	case isCredential(fold(spelled)): // it is missing, or a link to a file with a harmless name
		return Verdict{Private: credential}
	case p.missing:
		return Verdict{Missing: true}
	}
	return verdict
}

// judgeReal decides on an absolute path that has no link in it.
func (p *survey) judgeReal(r reasons, file string) Verdict {
	relative, inProject := relativeTo(p.root, file)
	if !inProject || !strings.HasPrefix(file, p.root) {
		return Verdict{Private: outside}
	}
	if why := r.of(relative); why != "" {
		return Verdict{Private: why}
	}
	below := claude.Private{Folder: p.root}
	start := strings.TrimPrefix(r.spell(relative)+"/", wholeProject)
	for private := range p.private {
		// A search follows no link, and a rule for one would hide what it leads to.
		_, isLink := p.links[private]
		if !isLink && strings.HasPrefix(r.spell(private), start) && r.of(path.Dir(path.Clean(private))) == "" {
			below.Paths = append(below.Paths, private)
		}
	}
	slices.Sort(below.Paths)
	return Verdict{Below: below}
}

// noInstructions is for Verdict.NoInstructions. Claude matches a link by its own name,
// so each one is listed unless it is known to lead to nothing but source.
func (p *survey) noInstructions() claude.Private {
	r := p.reasons()
	private := p.judgeReal(r, p.root).Below
	if private.Folder == "" {
		return private
	}
	private.Folder = p.native
	for _, link := range slices.Sorted(maps.Keys(p.links)) {
		verdict := p.judgeReal(r, p.links[link])
		isSource := r.of(link) == "" && verdict.Private == "" && len(verdict.Below.Paths) == 0
		if !isSource && r.of(path.Dir(link)) == "" {
			private.Paths = append(private.Paths, link)
		}
	}
	return private
}

// reasons is a project's private paths, under the one spelling that spell gives to
// all the names of a file.
type reasons struct {
	spell func(string) string
	why   map[string]string
}

func (p *survey) reasons() reasons {
	r := reasons{spell: norm.NFC.String, why: map[string]string{}}
	if p.caseless {
		r.spell = fold
	}
	for file, why := range p.private {
		r.why[r.spell(path.Clean(file))] = why
	}
	return r
}

// of returns the reason of the outermost private folder or file on a relative path.
func (r reasons) of(file string) (why string) {
	for file = r.spell(file); file != "." && file != "/"; file = path.Dir(file) {
		why = cmp.Or(r.why[file], why)
	}
	return cmp.Or(r.why["."], why)
}

// fold gives one spelling to the names that are one file on a Mac or on Windows.
func fold(name string) string { return norm.NFC.String(cases.Fold().String(norm.NFC.String(name))) }

// relativeTo returns an absolute path as seen from a folder, and whether it is in it,
// in any case.
func relativeTo(folder, file string) (string, bool) {
	outer := strings.Split(strings.TrimSuffix(folder, "/"), "/")
	inner := strings.Split(strings.TrimSuffix(file, "/"), "/")
	sameName := func(a, b string) bool { return a == b || fold(a) == fold(b) }
	if len(inner) < len(outer) || !slices.EqualFunc(outer, inner[:len(outer)], sameName) {
		return "", false
	}
	return cmp.Or(strings.Join(inner[len(outer):], "/"), "."), true
}
