package attention

import (
	"context"
	"os"
	"os/exec"
	"syscall"
)

// toast shows under PowerShell's name, since Windows takes toasts only from installed applications.
const toast = `$m = [Windows.UI.Notifications.ToastNotificationManager, Windows.UI.Notifications, ContentType = WindowsRuntime];` +
	`$x = $m::GetTemplateContent('ToastText02'); $t = $x.GetElementsByTagName('text');` +
	`$t.Item(0).InnerText = 'iris'; $t.Item(1).InnerText = $env:IRIS_NOTICE;` +
	`$m::CreateToastNotifier('{1AC14E77-02E7-4E5D-B744-2EB1AE5198B7}\WindowsPowerShell\v1.0\powershell.exe').Show($x)`

// Show puts a notice on the desktop. Its text is in the environment, and never part of the script.
func Show(ctx context.Context, n Notice) error {
	cmd := exec.CommandContext(ctx, "powershell.exe", "-NoProfile", "-NonInteractive", "-Command", toast)
	cmd.Env = append(os.Environ(), "IRIS_NOTICE="+n.Text)
	cmd.SysProcAttr = &syscall.SysProcAttr{HideWindow: true}
	return cmd.Run()
}
