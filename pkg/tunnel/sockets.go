package tunnel

import (
	"bufio"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// probeScript prints the listening TCP sockets at once, and again for each line
// of input, so that one session serves a whole Listen. Each report is a line naming
// the format, the rows, and "end" with an exit status. To keep a busy server's
// table small, grep drops the rows that plainly are not listeners; anything
// odd gets through, and fails the parse. od reveals the byte order.
//
// Without /proc, the first of netstat, ss and lsof to list a socket is used.
const probeScript = `LC_ALL=C; PATH=$PATH:/usr/bin:/bin:/usr/sbin:/sbin; export LC_ALL PATH
format=
if [ -r /proc/net/tcp ]; then
	set -- /proc/net/tcp
	if [ -e /proc/net/tcp6 ]; then set -- "$1" /proc/net/tcp6; fi
	case $(printf '\001\000' | od -x) in *0100*) format=proc-be;; *) format=proc-le;; esac
fi
try() {
	pattern=$1; shift
	all=$("$@" </dev/null) || return
	rows=$(printf '%s\n' "$all" | grep -E "$pattern") || { [ $? = 1 ] && empty=$1; return 1; }
	printf '%s\n' "$1" "$rows" 'end 0'
}
report() {
	if [ -n "$format" ]; then
		echo $format
		grep -hvE '^ *[0-9]+: [0-9A-F:]+ [0-9A-F:]+ 0[1-9B-D] ' "$@"; echo "end $?"
		return
	fi
	empty=
	try '^tcp.*LISTEN' netstat -an || try '^LISTEN' ss -ltn || try '^n' lsof -nPw -iTCP -sTCP:LISTEN -Fn ||
		if [ -n "$empty" ]; then printf '%s\n' $empty 'end 0'; else printf '%s\n' netstat 'end 1'; fi
}
report "$@"
while read -r again; do report "$@"; done`

const maxTableBytes = 8 << 20 // some 50,000 listeners

// socketProbe reads the host's socket table, with probeScript.
type socketProbe struct {
	shell  *Shell
	cmd    *Command // nil until the first read
	output *bufio.Reader
}

func (p *socketProbe) close() {
	p.shell.Close()
	if p.cmd != nil {
		_ = p.cmd.Stdin.Close()
		_ = p.cmd.Close()
	}
}

// read returns the table as it is now.
func (p *socketProbe) read(ctx context.Context) (socketTable, error) {
	if p.cmd == nil {
		cmd, err := p.shell.StartBrief(ctx, probeScript)
		if err != nil {
			return nil, err
		}
		p.cmd, p.output = cmd, bufio.NewReader(cmd.Stdout)
	} else {
		_, _ = io.WriteString(p.cmd.Stdin, "\n") // if this fails, so does the read
	}
	defer context.AfterFunc(ctx, p.close)()
	table, err := parseSocketTable(p.output)
	if err == nil {
		return table, nil
	}
	c := p.cmd.client
	if errors.Is(err, io.EOF) {
		// Tell a lost link, which is worth another try, from a probe that died.
		if _, _, err := c.request(ctx, "keepalive@openssh.com", nil); err != nil {
			return nil, err
		}
	}
	if ctx.Err() != nil {
		return nil, c.canceledError(ctx)
	}
	return nil, c.unverified(fmt.Errorf("%w%s", err, p.cmd.stderr.lastLine()))
}

// socketTable holds the addresses listened on, by port. An address stays text
// because netstat abbreviates some.
type socketTable map[uint16][]string

// loopbackOnly reports whether 127.0.0.1 listens on port, and names any
// listener there that is neither that nor ::1.
func (t socketTable) loopbackOnly(port uint16) (found bool, other string) {
	for _, host := range t[port] {
		addr, _ := netip.ParseAddr(host)
		switch addr.Unmap() {
		case loopback():
			found = true
		case netip.IPv6Loopback():
		default:
			if strings.Contains(host, ":") {
				host = "[" + host + "]"
			}
			return false, fmt.Sprintf("%s:%d", host, port)
		}
	}
	return found, ""
}

// parseSocketTable reads one report of probeScript. A line that it does not
// understand might hide a listener, so it is an error.
func parseSocketTable(r *bufio.Reader) (socketTable, error) {
	table := socketTable{}
	var format string
	for size := 0; size < maxTableBytes; {
		line, err := r.ReadSlice('\n')
		if err != nil {
			return nil, fmt.Errorf("reading its socket table: %w", err)
		}
		size += len(line)
		fields := strings.Fields(string(line))
		understood := false
		switch {
		case format == "":
			format = strings.TrimSpace(string(line))
			understood = slices.Contains([]string{"proc-le", "proc-be", "netstat", "ss", "lsof"}, format)
		case len(fields) == 2 && fields[0] == "end":
			if fields[1] != "0" {
				return nil, errors.New("listing its sockets failed")
			}
			return table, nil
		case format == "netstat":
			understood = table.addNetstatRow(fields)
		case format == "ss": // LISTEN 0 128 127.0.0.1:22280 0.0.0.0:*
			understood = len(fields) >= 5 && fields[0] == "LISTEN" && table.add(fields[3])
		case format == "lsof": // n127.0.0.1:22280
			understood = len(fields) == 1 && fields[0][0] == 'n' && table.add(fields[0][1:])
		default:
			understood = table.addProcRow(fields, format == "proc-be")
		}
		if !understood {
			return nil, fmt.Errorf("its socket table is garbled at %.80q", line)
		}
	}
	return nil, errors.New("its socket table is too long")
}

// addProcRow reads "0: 0100007F:5708 00000000:0000 0A ...", or the heading.
func (t socketTable) addProcRow(fields []string, bigEndian bool) bool {
	if len(fields) < 4 {
		return false
	}
	if fields[0] == "sl" && fields[1] == "local_address" {
		return true
	}
	hexAddr, hexPort, _ := strings.Cut(fields[1], ":")
	raw, addrErr := hex.DecodeString(hexAddr)
	port, portErr := strconv.ParseUint(hexPort, 16, 16)
	state, stateErr := strconv.ParseUint(fields[3], 16, 8)
	const listening, lastState = 0x0A, 0x0D
	if errors.Join(addrErr, portErr, stateErr) != nil || !strings.HasSuffix(fields[0], ":") ||
		len(raw) != 4 && len(raw) != 16 || len(hexPort) != 4 || state == 0 || state > lastState {
		return false
	}
	if !bigEndian { // the kernel prints each 32-bit word as a native number
		for word := range slices.Chunk(raw, 4) {
			slices.Reverse(word)
		}
	}
	if addr, _ := netip.AddrFromSlice(raw); state == listening {
		t[uint16(port)] = append(t[uint16(port)], addr.String())
	}
	return true
}

// addNetstatRow reads "tcp 0 0 127.0.0.1:22280 0.0.0.0:* LISTEN", or the BSD
// form with a dot before the port.
func (t socketTable) addNetstatRow(fields []string) bool {
	return len(fields) >= 6 && strings.HasPrefix(fields[0], "tcp") && fields[5] == "LISTEN" && t.add(fields[3])
}

// add reads an address and a port, with a colon or a dot between them.
func (t socketTable) add(local string) bool {
	cut := strings.LastIndexAny(local, ".:")
	port, err := strconv.ParseUint(local[cut+1:], 10, 16)
	if cut <= 0 || err != nil {
		return false
	}
	t[uint16(port)] = append(t[uint16(port)], strings.Trim(local[:cut], "[]"))
	return true
}
