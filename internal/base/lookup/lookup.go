// Package lookup connects to hosts by name as other programs on this machine do.
//
// A static Go binary on Linux knows only /etc/hosts and DNS. Other names, such as
// NAME.local or those of libvirt and LDAP, come from the C library's NSS modules,
// which it cannot load. So there it asks getent, which can.
package lookup

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"time"
)

const (
	// headStart is how long an address is tried alone before the next is tried too.
	headStart    = 300 * time.Millisecond
	maxAddresses = 16
	lookupLimit  = 30 * time.Second
	notFound     = 2 // getent's exit status
)

// Dial is net.Dialer.DialContext for "tcp", "tcp4" and "tcp6".
func Dial(ctx context.Context, network, address string) (net.Conn, error) {
	return DialWith(ctx, new(net.Dialer), network, address)
}

// DialWith is Dial through a dialer of the caller's.
func DialWith(ctx context.Context, dialer *net.Dialer, network, address string) (net.Conn, error) {
	host, port, _ := net.SplitHostPort(address)
	addresses, err := askSystem(ctx, host)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	addresses = slices.DeleteFunc(addresses, func(a netip.Addr) bool {
		return network == "tcp4" && !a.Is4() || network == "tcp6" && a.Is4()
	})
	if len(addresses) == 0 {
		return dialer.DialContext(ctx, network, address)
	}
	return dialFirst(ctx, dialer, addresses, port)
}

// askSystem returns no addresses and no error where Go's own resolver should be used.
func askSystem(ctx context.Context, host string) (addresses []netip.Addr, err error) {
	if _, err := netip.ParseAddr(host); err == nil || runtime.GOOS != "linux" || host == "" || host[0] == '-' || host == "localhost" {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, lookupLimit)
	defer cancel()
	cmd := exec.CommandContext(ctx, "getent", "ahosts", host) // Alpine's would take "--" for a name
	cmd.WaitDelay = time.Second
	out, err := cmd.Output()
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == notFound {
		return nil, &net.DNSError{Err: "no such host", Name: host, IsNotFound: true}
	}
	for line := range strings.Lines(string(out)) {
		word, _, _ := strings.Cut(line, " ")
		if a, err := netip.ParseAddr(word); err == nil && !slices.Contains(addresses, a) && len(addresses) < maxAddresses {
			addresses = append(addresses, a)
		}
	}
	return addresses, nil
}

// dialFirst returns the first connection to succeed, or the first error.
func dialFirst(ctx context.Context, dialer *net.Dialer, addresses []netip.Addr, port string) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	connected, failed := make(chan net.Conn), make(chan error, len(addresses))
	returned := make(chan struct{})
	defer close(returned)
	try := func(a netip.Addr) {
		conn, err := dialer.DialContext(ctx, "tcp", net.JoinHostPort(a.String(), port))
		if err != nil {
			failed <- err
			return
		}
		select {
		case connected <- conn:
		case <-returned:
			_ = conn.Close()
		}
	}
	var failures []error
	for started := 0; len(failures) < len(addresses); {
		var next <-chan time.Time
		if started < len(addresses) {
			go try(addresses[started])
			started, next = started+1, time.After(headStart)
		}
		select {
		case conn := <-connected:
			return conn, nil
		case err := <-failed:
			failures = append(failures, err)
		case <-next:
		}
	}
	return nil, failures[0]
}
