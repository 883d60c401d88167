package lookup

import (
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestDialTriesEachAddressThatTheSystemGives(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("elsewhere Go uses the system's resolver by itself")
	}
	bin := t.TempDir()
	testbed.Must(t, os.WriteFile(filepath.Join(bin, "getent"), []byte(`#!/bin/sh
[ "$*" = "ahosts pi.local" ] || exit 2
printf '%s\n' '127.0.0.2       STREAM pi.local' '127.0.0.2       DGRAM' '127.0.0.1       STREAM'
`), 0o700))
	t.Setenv("PATH", bin)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testbed.Must(t, err)
	_, port, _ := net.SplitHostPort(l.Addr().String())

	conn, err := Dial(t.Context(), "tcp", "pi.local:"+port)
	testbed.Must(t, err)
	testbed.Must(t, conn.Close())
	testbed.Must(t, l.Close())
	for name, want := range map[string]string{"pi.local": "refused", "other.local": "no such host"} {
		if _, err := Dial(t.Context(), "tcp", name+":"+port); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
}
