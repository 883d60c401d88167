package tunnel

import (
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
)

func sshProgram(b *testing.B, args ...string) *exec.Cmd {
	return exec.Command(testbed.Need(b, "ssh"), append([]string{"-F", filepath.Join(os.Getenv("HOME"), ".ssh", "config")}, args...)...)
}

// BenchmarkWake compares a dial, a verified forward and a command with the ssh
// program running only the command, under the same key exchange.
func BenchmarkWake(b *testing.B) {
	scratchHome(b)
	remote := know(b, openSSH(b, "KexAlgorithms curve25519-sha256"), "box")
	var ours, theirs time.Duration
	for b.Loop() {
		start := time.Now()
		c := dial(b, remote, Options{})
		listen(b, c, 0)
		run(b, c, "true")
		must(b, c.Close())
		ours += time.Since(start)
		start = time.Now()
		must(b, sshProgram(b, "box", "true").Run())
		theirs += time.Since(start)
	}
	b.ReportMetric(ours.Seconds()*1000/float64(b.N), "ms/wake")
	b.ReportMetric(float64(ours)/float64(theirs), "x-ssh")
}

// BenchmarkEcho compares round trips through a forward with ones through ssh -R.
func BenchmarkEcho(b *testing.B) {
	c := connect(b, openSSH(b))
	ours, near := pair(b, listen(b, c, 0))
	go func() { _, _ = io.Copy(near, near) }()

	local := serve(b, "tcp", "127.0.0.1:0", func(conn net.Conn) { _, _ = io.Copy(conn, conn) })
	addr := loopbackAddr(uint16(testbed.FreePort(b))).String()
	ssh := sshProgram(b, "-R", addr+":"+local.Addr().String(), "box", "sleep 600")
	must(b, ssh.Start())
	defer func() { _, _ = ssh.Process.Kill(), ssh.Wait() }()
	var theirs net.Conn
	testbed.Eventually(b, "ssh -R", func() bool { theirs, _ = net.Dial("tcp", addr); return theirs != nil })
	defer func() { _ = theirs.Close() }()

	for name, size := range map[string]int{"small": 500, "bulk": 100 << 10} {
		b.Run(name, func(b *testing.B) {
			buf := make([]byte, size)
			var took [2]time.Duration
			for b.Loop() {
				for i, conn := range []net.Conn{ours, theirs} {
					start := time.Now()
					_, err := conn.Write(buf)
					must(b, err)
					_, err = io.ReadFull(conn, buf)
					must(b, err)
					took[i] += time.Since(start)
				}
			}
			b.ReportMetric(float64(took[0])/float64(took[1]), "x-ssh")
		})
	}
}

// BenchmarkClientMemory weighs a client with a command, a listener and a connection.
func BenchmarkClientMemory(b *testing.B) {
	scratchHome(b)
	remote := know(b, openSSH(b), "box")
	inUse := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc + stats.StackInuse)
	}
	before := inUse()
	for b.Loop() {
		c := dial(b, remote, Options{})
		wantCarries(b, listen(b, c, 0))
		_, err := c.Start(b.Context(), "cat")
		must(b, err)
	}
	b.ReportMetric((inUse()-before)/1024/float64(b.N), "KB/client")
}
