package configedit

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/config/document"
)

const placeholderPrefix = "<iris-secret-"

var anyPlaceholder = regexp.MustCompile(placeholderPrefix + `\w*>?`)

// A plain digest would let a reader of the masked text test guesses at a passphrase.
// Placeholders and revisions are therefore keyed, and hold only within one process.
var digestKey = sync.OnceValue(rand.Text)

func keyedDigest(kind, text string) string {
	mac := hmac.New(sha256.New, []byte(digestKey()))
	mac.Write([]byte(kind + ":" + text))
	return hex.EncodeToString(mac.Sum(nil))
}

// placeholder depends on the secret alone, so no edit to the file can make it stand
// for another.
func placeholder(secret string) string {
	return placeholderPrefix + keyedDigest("secret", secret)[:16] + ">"
}

func isPlaceholder(text string) bool { return strings.HasPrefix(text, placeholderPrefix) }

func revisionOf(data []byte) string { return keyedDigest("revision", string(data))[:32] }

// ReadMasked returns the file's text for an editor: unexpanded, and with a
// placeholder for each literal secret. A file with a syntax error is refused,
// because its secrets can't be found.
func ReadMasked(path string) (text, revision string, err error) {
	data, err := document.ReadFile(path)
	if err != nil {
		return "", "", err
	}
	doc, err := document.Parse(data, path)
	if err != nil {
		return "", "", err
	}
	masked, f := mask(doc)
	if f != nil {
		return "", "", f.In(path)
	}
	return masked.Text, revisionOf(data), nil
}

// mask returns d with placeholders, once it has read back that no secret is left.
func mask(d *document.Document) (*document.Document, *document.Mistake) {
	secrets := unmasked(d)
	masked, f := document.ParseText(d.Replace(secrets, func(i int) string { return document.Quote(placeholder(secrets[i].Text)) }))
	if f != nil || len(unmasked(masked)) > 0 {
		return nil, document.MistakeAt(0, "put each secret in quotes, on one line", "the file's secrets cannot be hidden")
	}
	return masked, nil
}

func unmasked(d *document.Document) []*document.Node {
	return slices.DeleteFunc(secretsOf(d), func(n *document.Node) bool { return isPlaceholder(n.Text) })
}

// Save validates text, which ReadMasked returned with revision and the user has
// edited, and writes it with the secrets put back. The error is a Conflict if
// the file has changed since. With dryRun nothing is written. It returns the
// config that the text makes.
func Save(path, home, text, revision string, dryRun bool) (cfg *config.Config, err error) {
	err = updateFile(path, home, func(data []byte) ([]byte, error) {
		if revisionOf(data) != revision {
			return nil, problem.New(problem.Conflict, "the config has changed since it was opened").
				WithHint("copy your changes, load the file again and put them back")
		}
		current, err := document.Parse(data, path)
		if err != nil {
			return nil, err
		}
		edited, err := document.Parse([]byte(text), path)
		if err != nil {
			return nil, err
		}
		restored, f := unmask(edited, current)
		if f != nil {
			return nil, f.In(path)
		}
		// unmask has put the secrets in the edited tree, whose line numbers are the user's.
		if cfg, err = config.FromTree(edited.Root, path, home); err != nil {
			return nil, err
		}
		result := current.Encode(restored)
		if _, err := document.Parse(result, path); err != nil || dryRun {
			return data, err
		}
		return result, nil
	})
	if err != nil {
		return nil, err
	}
	return cfg, nil
}

// unmask puts the secrets of current into d's tree, and returns d's text with them.
func unmask(d, current *document.Document) (string, *document.Mistake) {
	known := map[string][]*document.Node{}
	for _, n := range secretsOf(current) {
		name := placeholder(n.Text)
		known[name] = append(known[name], n)
	}
	hidden := secretsOf(d)
	var places, secrets []*document.Node
	for _, n := range hidden {
		same := known[n.Text]
		if len(same) == 0 {
			continue
		}
		if len(same) > 1 { // equal secrets may be quoted differently, so take each in turn
			known[n.Text] = same[1:]
		}
		places = append(places, n)
		secrets = append(secrets, same[0])
		n.Text = same[0].Text
	}
	rest := d.Replace(places, func(int) string { return "" })
	if f := strayPlaceholder(d, rest, current.Text, known); f != nil {
		return "", f
	}

	// Each secret is written as before, unless its new surroundings would change its meaning.
	asBefore := func(i int) string { return current.Source(secrets[i]) }
	quoted := func(i int) string { return document.Quote(secrets[i].Text) }
	quotedInComments := func(i int) string {
		if places[i].Commented || secrets[i].Commented {
			return quoted(i)
		}
		return asBefore(i)
	}
	var f *document.Mistake
	for _, write := range []func(int) string{asBefore, quotedInComments, quoted} {
		text := d.Replace(places, write)
		f = checkRestored(text, d, hidden)
		if f == nil {
			return text, nil
		}
	}
	return "", f
}

func misplaced(line int) *document.Mistake {
	return document.MistakeAt(line, "put it back, or type the whole value; to comment it out, comment out its whole line",
		"a secret's placeholder was changed, or moved to where the secret would be shown")
}

// strayPlaceholder refuses a placeholder that no secret is put back for. rest is d's
// text without the others, and saved is the file's.
func strayPlaceholder(d *document.Document, rest, saved string, known map[string][]*document.Node) *document.Mistake {
	inUse := map[int]bool{} // by line
	for _, n := range d.Scalars(func(_ []string, text string) bool { return strings.Contains(text, placeholderPrefix) }) {
		inUse[d.Line(n)] = true
	}
	for i, line := range strings.Split(rest, "\n") {
		for _, name := range anyPlaceholder.FindAllString(line, -1) {
			switch {
			case len(known[name]) > 0:
				return misplaced(i + 1)
			case inUse[i+1] || !strings.Contains(saved, name): // the file's own comments may hold such text
				return document.MistakeAt(i+1, "type the value, or load the file again and copy the placeholder that it has now",
					"a secret's placeholder is stale: it stands for no value that the file holds now, or is from before the daemon started")
			}
		}
	}
	return nil
}

// checkRestored reads text back. It must say what d's tree says, and the next read
// must hide the same values.
func checkRestored(text string, d *document.Document, hidden []*document.Node) *document.Mistake {
	again, f := document.ParseText(text)
	if f != nil || !document.Equal(again.Root, d.Root) {
		return misplaced(0)
	}
	hiddenAgain := secretsOf(again)
	for i, n := range hidden {
		if i >= len(hiddenAgain) || hiddenAgain[i].Text != n.Text {
			return misplaced(d.Line(n))
		}
	}
	return nil
}
