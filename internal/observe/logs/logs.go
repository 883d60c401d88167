// Package logs writes and reads the daemon's own rotating log.
//
// A line's message is a fixed phrase. Anything that varies is in a field, which
// is what lets a team be shown the message and nothing else.
package logs

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/rs/zerolog"
	"gopkg.in/natefinch/lumberjack.v2"

	"github.com/iris-teams/iris/internal/observe/events"
)

// Path returns the current log file of a home.
func Path(home string) string { return filepath.Join(home, "logs", "iris.log") }

// Open returns a logger that writes JSON lines to the file and to the bus, and
// readable ones to console if that is not nil.
func Open(home string, bus *events.Bus, console io.Writer) (zerolog.Logger, io.Closer) {
	zerolog.TimeFieldFormat = "2006-01-02T15:04:05.000Z07:00"
	file := &lumberjack.Logger{Filename: Path(home), MaxSize: 10, MaxBackups: 3}
	writers := []io.Writer{file, publisher{bus}}
	if console != nil {
		writers = append(writers, zerolog.ConsoleWriter{Out: console, NoColor: true, TimeFormat: time.TimeOnly})
	}
	return zerolog.New(zerolog.MultiLevelWriter(writers...)).With().Timestamp().Logger(), file
}

type publisher struct{ bus *events.Bus }

func (p publisher) Write(line []byte) (int, error) {
	p.bus.Publish(events.Event{Type: events.Log}, json.RawMessage(line))
	return len(line), nil
}

// Line is the fields that every reader cares about, and the whole line.
type Line struct {
	Time    time.Time       `json:"time"`
	Level   string          `json:"level"`
	Message string          `json:"message"`
	Team    string          `json:"team,omitempty"`
	Caller  string          `json:"caller,omitempty"`
	ByUser  bool            `json:"by_user,omitempty"` // it is about a call of the user's, or of their own Claude
	Raw     json.RawMessage `json:"-"`
}

const tailBytes = 2 << 20

// Tail returns the last limit lines that match, from the end of the current file.
func Tail(home string, limit int, match func(Line) bool) ([]Line, error) {
	f, err := os.Open(Path(home))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	_, _ = f.Seek(-tailBytes, io.SeekEnd) // a shorter file is read from its start
	data, err := io.ReadAll(io.LimitReader(f, tailBytes))
	var lines []Line
	for raw := range bytes.Lines(data) {
		line := Line{Raw: bytes.TrimSpace(raw)}
		if json.Unmarshal(raw, &line) == nil && match(line) {
			lines = append(lines, line)
		}
	}
	return lines[max(0, len(lines)-limit):], err
}
