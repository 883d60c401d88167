package attention

import (
	"context"
	"os/exec"
)

// Show puts a notice in Notification Centre. Its text is an argument, and never part of the script.
func Show(ctx context.Context, n Notice) error {
	return exec.CommandContext(ctx, "/usr/bin/osascript",
		"-e", "on run argv", "-e", `display notification (item 1 of argv) with title "iris"`, "-e", "end run", n.Text).Run()
}
