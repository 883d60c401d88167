package e2e

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
	"github.com/godbus/dbus/v5"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/secretservice"
	"github.com/iris-teams/iris/internal/wire"
)

// notificationCentre is the desktop's end of a notification.
type notificationCentre chan string

func (c notificationCentre) Notify(_ string, _ uint32, _, summary, body string, _ []string, _ map[string]dbus.Variant, _ int32) (uint32, *dbus.Error) {
	c <- summary + ": " + body
	return 1, nil
}

func TestNotifications(t *testing.T) {
	t.Parallel()
	r, bus := rig.New(t), secretservice.Start(t)
	r.Env = append(r.Env, bus.Env()...)
	_, address, _ := strings.Cut(bus.Env()[0], "=")
	conn, err := dbus.Connect(address)
	rig.Must(t, err)
	defer func() { _ = conn.Close() }()
	desktop, channel := make(notificationCentre, 8), make(chan string, 8)
	rig.Must(t, conn.Export(desktop, "/org/freedesktop/Notifications", "org.freedesktop.Notifications"))
	_, err = conn.RequestName("org.freedesktop.Notifications", 0)
	rig.Must(t, err)
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, req *http.Request) {
		body, _ := io.ReadAll(req.Body)
		channel <- req.URL.Path + " " + string(body)
	}))
	defer hook.Close()
	r.Local("team-alpha")
	r.Configure(rig.M{"monitoring": rig.M{
		"alerts":        rig.M{"channels": []rig.M{{"type": "webhook", "name": "other", "url": hook.URL + "/other"}, {"type": "webhook", "name": "me", "url": hook.URL + "/me"}}},
		"notifications": rig.M{"desktop": true, "channels": []string{"me"}, "longMessage": "1ms"},
	}})
	hear := func(parts ...string) {
		t.Helper()
		for prefix, from := range map[string]chan string{"iris: ": desktop, "/me ": channel} {
			select {
			case text := <-from:
				rig.Contains(t, text, append(parts, prefix)...)
				rig.Lacks(t, text, "rm -r", "private")
			case <-time.After(testbed.Patience):
				t.Fatalf("nothing came to %s", prefix)
			}
		}
	}

	sent := r.Post("alpha", useBash, ":say private words")
	hear("team-alpha is waiting for your approval")
	r.Run("approvals", "allow", r.NextApproval().ID)
	hear("team-alpha has replied", sent)
	rig.Equal(r, "the messages to the other channel", len(channel), 0)

	r.Configure(rig.M{"monitoring": rig.M{"notifications": rig.M{"channels": []string{"nobody"}}}})
	rig.Contains(t, r.Try("config", "check").String(), `there is no channel "nobody"`)
}

func TestAWaitingRequestShowsWhereverOneWaits(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()

	// In a script, stderr says so, without the command.
	script := r.Command(ctx, "tell", "alpha", useBash)
	log, err := os.Create(r.Home + "/log")
	rig.Must(t, err)
	defer func() { _ = log.Close() }()
	script.Stderr = log
	rig.Must(t, script.Start())
	request := r.NextApproval()
	testbed.Eventually(t, "a note on stderr", func() bool { return strings.Contains(r.ReadFile("log"), request.ID) })
	rig.Lacks(t, r.ReadFile("log"), "rm -r")

	// So do a tool's progress and its running result, also for a message that is behind that one.
	operator, _ := r.Operator("--role", "admin")
	answer := operator.RPC("tools/call", `{"name":"send_message","arguments":{"toTeam":"alpha","message":"next","timeout":4500},"_meta":{"progressToken":1}}`).Body
	rig.Contains(t, answer, `"message":"team-alpha is waiting for the user to approve Bash`, `"status":"running"`, `"approvals":[{"id":"`+request.ID)
	r.Run("approvals", "allow", request.ID)
	rig.Must(t, script.Wait())

	// With stdin and stdout both redirected, the terminal still asks.
	shell := r.Command(ctx)
	shell.Path, shell.Args = "/bin/sh", []string{"sh", "-c", `echo "$1" | "$0" tell alpha - >reply`, r.Bin, useBash}
	terminal, err := pty.Start(shell)
	rig.Must(t, err)
	defer func() { _ = terminal.Close() }()
	var screen []byte
	for buffer := make([]byte, 4096); !strings.Contains(string(screen), "Allow? "); {
		n, err := terminal.Read(buffer)
		rig.Must(t, err)
		screen = append(screen, buffer[:n]...)
	}
	sent := r.NextApproval().MessageID
	_, err = terminal.WriteString("y\n")
	rig.Must(t, err)
	rig.Must(t, shell.Wait())
	r.Ends(sent, wire.Done)
	rig.Equal(r, "the file", r.ReadFile("reply"), "ran Bash\n")
}
