package sshhost

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

// macTools are programs that macOS has too. It has no setsid, flock, timeout or ss.
const macTools = "awk base64 basename cat chmod cksum cmp comm cp cut date dd df dirname du env expr false find git grep head id kill ln ls " +
	"mkdir mkfifo mktemp mv nohup od readlink realpath rm rmdir sed sh sleep sort tail tar tee touch tr true uname uniq wc xargs"

// macScripts make a session look like one on a Mac. Each runs under /bin/bash.
var macScripts = map[string]string{
	// The login shell hides /proc, and makes /bin/sh a bash.
	"zsh": `if [ ! -e /proc/self ]; then exec ZSH "$@"; fi
[ "$EUID" = 0 ] || root=--map-root-user
exec UNSHARE $root --mount /bin/bash -c 'MOUNT -n --bind BASH /bin/sh && MOUNT -n --rbind /proc "${0%/*}/proc" &&
	MOUNT -n -t tmpfs none /proc && exec ZSH "$@"' "$0" "$@"`,

	// with-proc runs a Linux program that needs /proc.
	"with-proc": `exec UNSHARE --mount /bin/bash -c 'MOUNT -n --rbind "${0%/*}/proc" /proc && exec "$@"' "$0" "$@"`,

	"netstat": `set -o pipefail
[ "$*" = -an ] || { echo "netstat: illegal option" >&2; exit 1; }
echo 'Active Internet connections (including servers)'
echo 'Proto Recv-Q Send-Q  Local Address          Foreign Address        (state)'
"${0%/*}/with-proc" NETSTAT -ant | awk 'function bsd(a) { sub(/^(0\.0\.0\.0|::):/, "*:", a); match(a, /:[^:]*$/); return substr(a, 1, RSTART - 1) "." substr(a, RSTART + 1) }
	/^tcp/ { printf "%-5s %6d %6d  %-22s %-22s %-11s\n", $1 == "tcp" ? "tcp4" : $1, $2, $3, bsd($4), bsd($5), $6 }'`,

	// BSD ps pads its columns, and knows no long options and few keywords.
	"ps": `for word; do
	[[ $word =~ ^(-[Aaxop]+|[0-9,]+|((pid|ppid|pgid|uid|stat|state|lstart|etime|rss|comm|command|args)=?,?)+)$ ]] || { echo "ps: illegal argument: $word" >&2; exit 1; }
done
set -o pipefail
"${0%/*}/with-proc" PS "$@" | sed 's/$/    /'`,
}

// MacLike returns opts for an OpenSSH host that looks like a Mac to a script: its
// shell is zsh, /bin/sh is bash, there is no /proc, netstat and ps speak as BSD's do,
// and Linux's own tools are not on the PATH. The other tools are still GNU's, and
// the bash is as old as a Mac's only if IRIS_TEST_SH names one.
func MacLike(t testing.TB, opts Options) Options {
	t.Helper()
	bin := t.TempDir()
	for tool := range strings.FieldsSeq(macTools) {
		must(t, os.Symlink(testbed.Need(t, tool), filepath.Join(bin, tool)))
	}
	must(t, os.Mkdir(filepath.Join(bin, "proc"), 0o755)) // where with-proc finds the real one
	paths := []string{"BASH ", cmp.Or(testbed.OtherShell(), "/bin/bash") + " "}
	for _, program := range []string{"zsh", "unshare", "mount", "netstat", "ps"} {
		paths = append(paths, strings.ToUpper(program)+" ", testbed.Need(t, program)+" ")
	}
	for name, script := range macScripts {
		must(t, os.WriteFile(filepath.Join(bin, name), []byte("#!/bin/bash\n"+strings.NewReplacer(paths...).Replace(script)+"\n"), 0o755))
	}
	opts.Shell, opts.Env = filepath.Join(bin, "zsh"), append(opts.Env, "PATH="+bin)
	if out, err := exec.Command(opts.Shell, "-fc", "PATH="+bin+"; [ ! -e /proc/self ] && ps -o lstart= -p $$ && netstat -an").CombinedOutput(); err != nil {
		report := t.Skipf
		if os.Getenv("CI") == "true" {
			report = t.Fatalf
		}
		report("a host with no /proc needs mount namespaces: %v: %s", err, out)
	}
	return opts
}
