package configedit

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

func loadText(t *testing.T, text string) *config.Config {
	t.Helper()
	cfg, err := config.Parse([]byte(text), "/etc/iris/config.yaml", "/iris")
	testbed.Must(t, err)
	return cfg
}

func fixture(t testing.TB, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("..", "testdata", name))
	testbed.Must(t, err)
	return string(data)
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got:\n%+v\nwant:\n%+v", got, want)
	}
}

func refused(t *testing.T, err error, kind problem.Kind, words string) {
	t.Helper()
	if err == nil || problem.KindOf(err) != kind || problem.Hint(err) == "" || !strings.Contains(err.Error()+"\n"+problem.Hint(err), words) {
		t.Errorf("got %v (hint %q), want %q with a hint", err, problem.Hint(err), words)
	}
}

func configFile(t *testing.T, text string) (path, home string) {
	home = t.TempDir()
	path = filepath.Join(home, "config.yaml")
	testbed.Must(t, os.WriteFile(path, []byte(text), 0o640))
	return path, home
}

func contentOf(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	testbed.Must(t, err)
	return string(data)
}

// savedOnWindows returns an encoder to UTF-16 with a byte order mark.
func savedOnWindows(crlf bool) func(string) string {
	return func(text string) string {
		if crlf {
			text = strings.ReplaceAll(text, "\n", "\r\n")
		}
		var data []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
			data = binary.LittleEndian.AppendUint16(data, unit)
		}
		return string(data)
	}
}
