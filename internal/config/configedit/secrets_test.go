package configedit

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config/document"
	"github.com/iris-teams/iris/internal/testbed"
)

// view is the dashboard's editor on a file in which every secret has "sesame" in it.
type view struct {
	t          *testing.T
	path, home string
}

func openView(t *testing.T, text string) view {
	path, home := configFile(t, text)
	return view{t, path, home}
}

func (v view) read() string {
	v.t.Helper()
	text, _, err := ReadMasked(v.path)
	testbed.Must(v.t, err)
	if strings.Contains(text, "sesame") {
		v.t.Fatalf("a secret is shown:\n%s", text)
	}
	return text
}

// save pastes text over what the view has just loaded.
func (v view) save(text string) error {
	_, revision, err := ReadMasked(v.path)
	testbed.Must(v.t, err)
	_, err = Save(v.path, v.home, text, revision, false)
	return err
}

func TestWhatTheViewHides(t *testing.T) {
	for file, shown := range map[string][]string{
		`upstreams: {db: {command: npx, args: [-y, "@scope/server@1.2", --password, sesame, ~/notes, /srv/data]}}`:                     {"-y", "@scope/server@1.2", "--password", "~/notes", "/srv/data"},
		`upstreams: {db: {command: db, args: [sesame, -psesame, --key=sesame, "postgres://me:sesame@db/x", /sesame, "--key=${KEY}"]}}`: {"--key=${KEY}"},
		`upstreams: {a: {url: "https://a.example/s/sesame/mcp"}, b: {url: "https://b.example/v1/mcp"}}`:                                {"https://b.example/v1/mcp"},
		`upstreams: {a: {url: "${BASE}/sesame"}, b: {url: "https://b.example/${TOKEN}/sse"}, c: {url: "https://c.example/#sesame"}}`:   {"${TOKEN}/sse"},
		`monitoring: {tracing: {endpoint: "https://t.example/sesame/v1/traces"}}`:                                                      nil,
		"#   API_KEY: sesame\n# Authorization: Bearer sesame\n# OTHER_KEY: ${KEY}\n":                                                   {"${KEY}"},
		"# upstreams:\n#   db:\n#     command: db # the program\n#     args:\n#     - sesame\n#     env: {A: sesame}\n":                {"command: db # the program"},
		"teams:\n  a:\n    env:\n# note: rotate these\n      # Ask Ada first.\n      # A: sesame\n    # path: /old\n":                  {"Ask Ada first.", "rotate these", "/old"},
	} {
		text := openView(t, file).read()
		for _, want := range shown {
			if !strings.Contains(text, want) {
				t.Errorf("%q is hidden in:\n%s", want, text)
			}
		}
	}
}

func TestAPlaceholderIsNoPlainDigest(t *testing.T) {
	before := placeholder("1234")
	key := digestKey
	defer func() { digestKey = key }()
	digestKey = func() string { return "that of another daemon" }
	if placeholder("1234") == before || strings.Contains(before, fmt.Sprintf("%.4x", sha256.Sum256([]byte("1234")))) {
		t.Errorf("%s can be worked out from the value", before)
	}
}

func TestASecretSurvivesBeingCommentedOut(t *testing.T) {
	const inYAML = "teams:\n  a:\n    path: /a\n    env:\n      FIRST: sesame1\n  b:\n    path: /b\n    env:\n      SECOND: sesame2\n"
	const inJSON = "{\n\t\"teams\": {\n\t\t\"a\": {\n\t\t\t\"path\": \"/a\",\n\t\t\t\"env\": {\n\t\t\t\t\"FIRST\": \"sesame1\",\n\t\t\t\t\"SECOND\": \"sesame2\"\n}}}}\n"
	first := regexp.MustCompile(`(?m)^(\s*)("?FIRST.*)$`)
	for _, c := range []struct{ file, comment string }{
		{inYAML, "#$1$2"}, {inYAML, "# $1$2"}, {inYAML, "$1# $2"}, {inYAML, "$1#$2"}, {inYAML, "$1## $2 # off"},
		{inJSON, "$1// $2"}, {inJSON, "//$1$2"}, {inJSON, "$1/* $2 */"}, {inJSON, "/*\n$1$2\n*/"}, {inJSON, "$1// $2 // off"},
	} {
		v := openView(t, c.file)
		original := v.read()
		commented := first.ReplaceAllString(original, c.comment)
		testbed.Must(t, v.save(commented))
		same(t, contentOf(t, v.path), first.ReplaceAllString(c.file, c.comment))
		same(t, v.read(), commented)
		testbed.Must(t, v.save(original))
		same(t, contentOf(t, v.path), c.file)
	}
}

func TestCommentedArgumentsAreHiddenAndSaved(t *testing.T) {
	const server = "upstreams:\n  db:\n    command: db\n"
	for lines, shown := range map[string]string{
		"    args: [\n      --password,\n      # sesame,\n      -v,\n    ]\n    # Ask Ada\n":         "# Ask Ada",
		"    args: [\n      -v,\n      # ask Ada first\n      # sesame\n    ]\n":                     "# ask Ada first",
		"    args: [\n# --password, sesame, # old\n#open sesame,\n#'sesame 2'\n    ]\n":              "--password",
		"    args: [\n      # postgres://me:sesame@db/x,\n      # sesame # the old one\n      -v]\n": "the old one",
		"    # args: [--user, sesame1,\n    #   sesame2,\n    #   sesame3]\n    # cwd: /old\n":       "/old",
		"  other: {command: db, args: [\n    # sesame,\n    -v]}\n":                                  "-v",
		"    args:\n    - --password\n#   - sesame\n  # - sesame2\n#   - -v\n":                       "- -v",
		"    env:\n      A: ${HOME}\n#     B: sesame\n    # C: sesame\n#     cwd: /old\n":            "/old",
		"    env: {\n#lower: sesame,\n    }\n":                                                       "lower",
	} {
		v := openView(t, server+lines)
		text := v.read()
		if !strings.Contains(text, shown) {
			t.Errorf("%q is hidden in:\n%s", shown, text)
		}
		testbed.Must(t, v.save("# edited\n"+text))
		same(t, contentOf(t, v.path), "# edited\n"+server+lines)
	}
}

func TestAnArgumentSurvivesBeingCommentedOut(t *testing.T) {
	const server = "upstreams:\n  db:\n    command: db\n"
	for _, c := range []struct{ lines, inUse, commented string }{
		{"    args: [\n      -p,\n      sesame,\n    ]\n", "-p,\n      ", "-p,\n      # "},
		{"    args:\n    - -p\n    - sesame\n", "-p\n ", "-p\n#"},
	} {
		v := openView(t, server+c.lines)
		original := v.read()
		testbed.Must(t, v.save(strings.Replace(original, c.inUse, c.commented, 1)))
		same(t, contentOf(t, v.path), server+strings.Replace(c.lines, c.inUse, c.commented, 1))
		v.read()
		testbed.Must(t, v.save(original))
		same(t, contentOf(t, v.path), server+c.lines)
	}
}

func TestADraftNeverTakesAnotherSecret(t *testing.T) {
	const a, b = "  a: {path: /a, env: {K: sesame-a}}\n", "  b: {path: /b, env: {K: sesame-b}}\n"
	v := openView(t, "teams:\n"+a+b)
	draft := v.read()

	testbed.Must(t, os.WriteFile(v.path, []byte("teams:\n  new: {path: /new, env: {K: sesame-new}}\n"+b+a), 0o600))
	testbed.Must(t, v.save(draft))
	same(t, contentOf(t, v.path), "teams:\n"+a+b)

	rotated := "teams:\n" + a + strings.Replace(b, "sesame-b", "sesame-c", 1)
	testbed.Must(t, os.WriteFile(v.path, []byte(rotated), 0o600))
	refused(t, v.save(draft), problem.Invalid, "config.yaml:3: a secret's placeholder is stale")
	same(t, contentOf(t, v.path), rotated)
}

func TestAPlaceholderInTheFileItselfStandsForNothing(t *testing.T) {
	const file = "teams:\n  a:\n    path: /a\n    env:\n      # A: \"<iris-secret-1>\"\n      B: sesame\n"
	v := openView(t, file)
	testbed.Must(t, v.save(v.read()+"# edited\n"))
	same(t, contentOf(t, v.path), file+"# edited\n")
	refused(t, v.save(strings.Replace(v.read(), "# A", "A", 1)), problem.Invalid, "is stale")
}

// Through any history of edits in the view and beside it, no secret is shown, a key
// has the value that it had when its line was read, and only a stale draft is refused.
func TestSecurityNoEditMixesUpSecrets(t *testing.T) {
	spellings := []string{"sesame%d", `"sesame%d \" # x"`, "'sesame%d''s: */'", "sesame%d,", "|\n        sesame%d\n        more", "${UNSET:-sesame%d}"}
	setting := regexp.MustCompile(`K\d+: .*`)
	for seed := range uint64(15) {
		random := rand.New(rand.NewPCG(seed, 0))
		values := map[string]string{} // by key, as written; a key is never given a second value
		newLine := func() string {
			n := len(values)
			key := fmt.Sprint("K", n)
			values[key] = fmt.Sprintf(spellings[random.IntN(len(spellings))], n)
			return "      " + key + ": " + values[key] + "\n"
		}
		v := openView(t, "teams:\n  a:\n    path: /a\n    env:\n"+newLine()+newLine()+"  b:\n    path: /b\n    env:\n"+newLine()+newLine())
		drafts := []string{v.read()}
		for step := range 25 {
			text := v.read()
			drafts = append(drafts, text)
			lines := slices.Collect(strings.Lines(text))
			i := random.IntN(len(lines))
			isSetting := setting.MatchString(lines[i])
			switch edit := random.IntN(7); {
			case edit == 0: // another program adds a secret above the others
				added := strings.Replace(contentOf(t, v.path), "    env:\n", "    env:\n"+newLine(), 1)
				testbed.Must(t, os.WriteFile(v.path, []byte(added), 0o600))
				continue
			case edit == 1:
				lines = []string{drafts[random.IntN(len(drafts))]}
			case edit == 2 && isSetting:
				lines = slices.Delete(lines, i, i+1)
			case edit == 3 && isSetting:
				lines = append(slices.Concat(lines[:i], lines[i+1:]), lines[i])
			case isSetting && strings.Contains(lines[i], "#"):
				lines[i] = "      " + setting.FindString(lines[i]) + "\n"
			case isSetting:
				lines[i] = []string{"#      ", "#       ", "      # "}[random.IntN(3)] + setting.FindString(lines[i]) + "\n"
			}
			edited := strings.Join(lines, "")
			stale := slices.ContainsFunc(anyPlaceholder.FindAllString(edited, -1), func(name string) bool { return !strings.Contains(text, name) })
			before := contentOf(t, v.path)
			err := v.save(edited)
			if stale {
				refused(t, err, problem.Invalid, "is stale")
				same(t, contentOf(t, v.path), before)
				continue
			}
			if err != nil {
				t.Fatalf("seed %d, step %d: %v, for\n%s", seed, step, err, edited)
			}
			same(t, v.read(), edited)
			saved, f := document.ParseText(contentOf(t, v.path))
			if f != nil {
				t.Fatal(f)
			}
			for _, team := range saved.Root.Get("teams").Entries {
				for _, e := range team.Value.Get("env").Entries {
					want, _ := document.ParseText("key: " + values[e.Key] + "\n")
					same(t, e.Value.Text, want.Root.Get("key").Text)
				}
			}
		}
	}
}
