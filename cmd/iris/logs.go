package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/observe/logs"
)

func (a *app) logsCommand() *cobra.Command {
	var (
		follow bool
		count  int
	)
	cmd := command("logs", "Print the end of the daemon's log", func([]string) error {
		if count < 0 {
			return usagef("--lines must be 0 or more")
		}
		path := logs.Path(a.daemon.Home)
		seen, _ := os.Stat(path)
		lines, err := logs.Tail(a.daemon.Home, count, func(logs.Line) bool { return true })
		for _, line := range lines {
			a.sayLogLine(line.Raw)
		}
		if follow && err == nil {
			a.followLog(path, seen)
		}
		return err
	})
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "go on printing lines as they are written")
	cmd.Flags().IntVarP(&count, "lines", "n", 100, "how many lines")
	return cmd
}

func (a *app) sayLogLine(line []byte) {
	var readable bytes.Buffer
	if a.json {
		fmt.Println(safeJSON(string(bytes.TrimSpace(line))))
	} else if _, err := (zerolog.ConsoleWriter{Out: &readable, NoColor: true, TimeFormat: time.DateTime}).Write(line); err == nil {
		say("%s", bytes.TrimSpace(readable.Bytes()))
	}
}

// followLog prints new lines of the log. It opens the path again each time, so it
// continues across rotations and restarts.
func (a *app) followLog(path string, seen os.FileInfo) {
	var offset int64
	if seen != nil {
		offset = seen.Size()
	}
	for ; a.ctx.Err() == nil; time.Sleep(followEvery) {
		f, err := os.Open(path)
		if err != nil {
			continue
		}
		if now, err := f.Stat(); err == nil {
			if !os.SameFile(now, seen) || now.Size() < offset {
				offset = 0
			}
			seen = now
		}
		data, _ := io.ReadAll(io.NewSectionReader(f, offset, 4<<20))
		_ = f.Close()
		for line := range bytes.Lines(data[:bytes.LastIndexByte(data, '\n')+1]) {
			offset += int64(len(line))
			a.sayLogLine(line)
		}
	}
}
