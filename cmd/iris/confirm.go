package main

import (
	"bufio"
	"fmt"
	"os"
	"strings"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/terminal"
)

// atTerminal reports whether there is a person to put a question to.
func atTerminal() bool { return terminal.IsTerminal(os.Stdin) && terminal.IsTerminal(os.Stderr) }

// confirm asks until it gets a yes or a no. Enter alone returns byDefault. The end
// of input, or Ctrl-C, is a no.
func (a *app) confirm(question string, byDefault bool) bool {
	choices := "[y/N]"
	if byDefault {
		choices = "[Y/n]"
	}
	for in := bufio.NewScanner(os.Stdin); ; {
		fmt.Fprintf(os.Stderr, "%s %s ", plain.Text(question), choices)
		read := make(chan bool, 1)
		go func() { read <- in.Scan() }() // a read of the terminal can't be interrupted
		answered := false
		select {
		case answered = <-read:
		case <-a.ctx.Done():
		}
		if !answered {
			fmt.Fprintln(os.Stderr)
			return false
		}
		switch strings.ToLower(strings.TrimSpace(in.Text())) {
		case "":
			return byDefault
		case "y", "yes":
			return true
		case "n", "no":
			return false
		}
	}
}
