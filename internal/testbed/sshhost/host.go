package sshhost

import (
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"
)

// User is the account on every host.
const User = "iris-test"

// nonRootID is the account's uid and gid when root asks for Options.NonRoot.
const nonRootID = 64222

// Options describe a host. The zero value is a plain one.
type Options struct {
	// Config holds sshd_config lines, which override the defaults, or
	// dropbear's flags, one word each. Embedded takes none.
	Config []string
	// Shell is the login shell, by name or path. The default is /bin/sh.
	Shell string
	// NonRoot gives the account an unprivileged uid even when the tester is
	// root. Otherwise it has the tester's uid. Embedded can't do this.
	NonRoot bool
	// Env holds NAME=value pairs for sessions. Without them HOME is Host.Home,
	// PATH has only the system's folders, and nothing of the tester's is set.
	Env []string
}

// Host is a running SSH server. Its methods are safe for concurrent use.
type Host struct {
	Port      int    // on 127.0.0.1; the same after a restart
	Home      string // the account's home; its .ssh/authorized_keys may be edited
	HostKey   ssh.PublicKey
	ClientKey ed25519.PrivateKey // authorised for the account

	dir      string
	uid, gid int
	machine  []string                        // what a Sibling's server runs under
	serve    func() (stop func(), err error) // starts the server on Port, or chooses one

	// Commands that this process started itself, as the embedded server does.
	commands    sync.WaitGroup
	endCommands func()

	mu      sync.Mutex
	stop    func() // nil while stopped
	proxies []*Proxy
}

// newHost lays out a host's files, and returns it with its private key.
func newHost(opts Options) (*Host, ed25519.PrivateKey, error) {
	dir, err := os.MkdirTemp("", "sshhost-")
	if err != nil {
		return nil, nil, err
	}
	h := &Host{dir: dir, Home: filepath.Join(dir, "home"), uid: os.Getuid(), gid: os.Getgid(), endCommands: func() {}}
	if opts.NonRoot && h.uid == 0 {
		h.uid, h.gid = nonRootID, nonRootID
	}
	var hostKey ed25519.PrivateKey
	var clientKey ssh.PublicKey
	hostKey, h.HostKey = newKey()
	h.ClientKey, clientKey = newKey()
	err = errors.Join(os.Chmod(dir, 0o755), writeKey(h.file("host_key"), hostKey),
		h.WriteFile(".ssh/authorized_keys", string(ssh.MarshalAuthorizedKey(clientKey))))
	if err != nil {
		return nil, nil, errors.Join(err, os.RemoveAll(dir))
	}
	return h, hostKey, nil
}

// Addr returns "127.0.0.1:port".
func (h *Host) Addr() string { return loopback(h.Port) }

// Mkdir makes a folder under Home that the account owns, and returns its path.
func (h *Host) Mkdir(name string) (string, error) {
	path := filepath.Join(h.Home, name)
	if !filepath.IsLocal(name) {
		return "", fmt.Errorf("%s is not under the host's home", name)
	}
	if err := os.MkdirAll(path, 0o755); err != nil {
		return "", err
	}
	for dir := path; dir != h.dir; dir = filepath.Dir(dir) {
		if err := h.own(dir); err != nil {
			return "", err
		}
	}
	return path, nil
}

// WriteFile writes a file under Home, such as ".bashrc" or ".local/bin/claude",
// with its folders. The account owns it and may execute it.
func (h *Host) WriteFile(name, content string) error {
	dir, err := h.Mkdir(filepath.Dir(name))
	if err != nil {
		return err
	}
	path := filepath.Join(dir, filepath.Base(name))
	return errors.Join(os.WriteFile(path, []byte(content), 0o755), h.own(path))
}

func (h *Host) own(path string) error {
	if h.uid == os.Getuid() {
		return nil
	}
	return os.Chown(path, h.uid, h.gid)
}

// WriteClient adds the host to home/.ssh under an alias: a config entry, a key
// and a known_hosts line. It returns the remote string, "ssh ALIAS", for an iris
// whose HOME is home. The ssh command ignores HOME: give it -F home/.ssh/config.
// Several hosts and aliases may share one home.
func (h *Host) WriteClient(home, alias string) (remote string, err error) {
	return h.writeClient(home, alias, h.Port)
}

func (h *Host) writeClient(home, alias string, port int) (string, error) {
	dir := filepath.Join(home, ".ssh")
	key, known := filepath.Join(dir, "id_"+alias), filepath.Join(dir, "known_hosts")
	entry := fmt.Sprintf("Host %s\n  HostName 127.0.0.1\n  Port %d\n  User %s\n  IdentityFile \"%s\"\n  IdentitiesOnly yes\n  UserKnownHostsFile \"%s\"\n",
		alias, port, User, key, known)
	return "ssh " + alias, errors.Join(os.MkdirAll(dir, 0o700), writeKey(key, h.ClientKey),
		appendFile(known, knownhosts.Line([]string{loopback(port)}, h.HostKey)+"\n"),
		appendFile(filepath.Join(dir, "config"), entry))
}

// Stop ends the server and its processes for each connection. As on a real
// host, commands see their input end but are not killed; Close kills them.
func (h *Host) Stop() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.stop != nil {
		h.stop()
		h.stop = nil
	}
}

// Restart stops the server if it is running, and starts it on the same port.
func (h *Host) Restart() (err error) {
	h.Stop()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.stop, err = h.serve()
	return err
}

// Close ends the server, its proxies and all its Processes, and removes its
// files. OpenSSH and Dropbear arrange this themselves.
func (h *Host) Close() error {
	h.Stop()
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, p := range h.proxies {
		p.close()
	}
	h.endCommands()
	killAll(h.Processes)
	h.commands.Wait()
	return os.RemoveAll(h.dir)
}

// Log returns what sshd or dropbear has logged. A failed test prints it.
func (h *Host) Log() string {
	text, _ := os.ReadFile(h.file("log"))
	return string(text)
}

func (h *Host) file(name string) string { return filepath.Join(h.dir, name) }

// marker is the variable by which the host's commands are recognised.
func (h *Host) marker() string { return "SSHHOST_SESSION=" + h.dir }

// sessionEnv lists the variables of a session. Of two with one name, the later counts.
func (h *Host) sessionEnv(opts Options) []string {
	return slices.Concat([]string{"HOME=" + h.Home, "USER=" + User, "PATH=/usr/bin:/bin"}, opts.Env, []string{h.marker()})
}

func loopback(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

func newKey() (ed25519.PrivateKey, ssh.PublicKey) {
	public, private, _ := ed25519.GenerateKey(nil) // neither call can fail for this type of key
	key, _ := ssh.NewPublicKey(public)
	return private, key
}

func writeKey(path string, key ed25519.PrivateKey) error {
	block, err := ssh.MarshalPrivateKey(key, "")
	if err != nil {
		return err
	}
	return os.WriteFile(path, pem.EncodeToMemory(block), 0o600)
}

func appendFile(path, text string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = f.WriteString(text)
	return errors.Join(err, f.Close())
}
