package rig

import (
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/goccy/go-yaml"

	"github.com/iris-teams/iris/internal/base/atomicfile"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

// M is a piece of config, keyed as in the file.
type M = map[string]any

type configFile struct {
	mu   sync.Mutex
	root M
}

func (c *configFile) init(r *Rig) {
	r.Mkdir(".iris")
	c.root = M{}
	// The timeouts are long so that only a real hang meets them on a loaded machine.
	r.Configure(M{
		"settings":  M{"httpsPort": 0, "keystore": "file", "spawnTimeout": "80s", "sessionInitTimeout": "80s"},
		"dashboard": M{"http": 0},
	})
	if runtime.GOOS != "linux" { // on Linux, the Rig's D-Bus address already keeps them off the desktop
		r.Configure(M{"monitoring": M{"notifications": M{"desktop": false}}})
	}
}

// ConfigPath returns the config file.
func (r *Rig) ConfigPath() string { return filepath.Join(r.IrisHome, "config.yaml") }

// Configure merges changes into the config and writes the file again, which
// loses what commands have written to it. A nil value deletes its key.
func (r *Rig) Configure(changes ...M) {
	r.T.Helper()
	r.config.mu.Lock()
	defer r.config.mu.Unlock()
	for _, change := range changes {
		merge(r.config.root, change)
	}
	text, err := yaml.Marshal(r.config.root)
	Must(r.T, err)
	Must(r.T, atomicfile.Write(r.ConfigPath(), text, 0o600))
}

func merge(into, change M) M {
	for key, value := range change {
		if section, ok := value.(M); ok {
			old, _ := into[key].(M)
			if old == nil {
				old = M{}
			}
			value = merge(old, section)
		}
		if into[key] = value; value == nil {
			delete(into, key)
		}
	}
	return into
}

// Settings changes the settings section.
func (r *Rig) Settings(change M) { r.T.Helper(); r.Configure(M{"settings": change}) }

// Edit changes a team.
func (r *Rig) Edit(team string, changes ...M) {
	r.T.Helper()
	var all []M
	for _, change := range changes {
		all = append(all, M{"teams": M{team: change}})
	}
	r.Configure(all...)
}

// Local adds a local team, and returns its folder.
func (r *Rig) Local(team string, more ...M) string {
	r.T.Helper()
	dir := r.Mkdir(filepath.Join("projects", team))
	r.Edit(team, append([]M{{"path": dir, "claudePath": r.Claude}}, more...)...)
	return dir
}

// Remote adds a team on a host, and returns its folder there.
func (r *Rig) Remote(team string, host *sshhost.Host, more ...M) string {
	r.T.Helper()
	dir, err := host.Mkdir(team)
	Must(r.T, err)
	remote, err := host.WriteClient(r.Home, team)
	Must(r.T, err)
	r.Edit(team, append([]M{{"remote": remote, "path": dir, "claudePath": r.Claude}}, more...)...)
	return dir
}

// Through reroutes a remote team through a proxy that can break its link.
func (r *Rig) Through(team string, host *sshhost.Host) *sshhost.Proxy {
	r.T.Helper()
	proxy, err := host.Proxy()
	Must(r.T, err)
	remote, err := proxy.WriteClient(r.Home, team+"-proxied")
	Must(r.T, err)
	r.Edit(team, M{"remote": remote})
	return proxy
}

// SSH starts a real sshd whose sessions use the Rig's model.
func (r *Rig) SSH(o sshhost.Options) *sshhost.Host {
	r.T.Helper()
	o.Env = slices.Concat(r.Model.Vars(), o.Env)
	host := sshhost.OpenSSH(r.T, o)
	r.T.Cleanup(func() { r.Try("daemon", "stop") }) // before the host goes
	return host
}

// Mac starts a host for a test of the scripts that iris sends to a Mac. On a Mac that
// is the machine itself, behind the embedded SSH server. Elsewhere it is a likeness.
func (r *Rig) Mac(o sshhost.Options) *sshhost.Host {
	r.T.Helper()
	if runtime.GOOS != "darwin" {
		return r.SSH(sshhost.MacLike(r.T, o))
	}
	o.Shell = "/bin/zsh"
	o.Env = slices.Concat(r.Model.Vars(), []string{"PATH=/usr/bin:/bin:/usr/sbin:/sbin"}, o.Env)
	host, err := sshhost.Embedded(o)
	Must(r.T, err)
	r.T.Cleanup(func() {
		r.Try("daemon", "stop")
		Must(r.T, host.Close())
	})
	return host
}

// Allow gives a team a door, and rules from two lists with spaces between the globs.
func Allow(tools, targets string) M {
	return M{
		"enableReverseMcp":      true,
		"reverseMcpPermissions": M{"allowedTools": strings.Fields(tools), "allowedTargets": strings.Fields(targets)},
	}
}

// Rate sets a team's rate limit.
func Rate(points, seconds, blockSeconds int) M {
	return M{"reverseMcpRateLimit": M{"points": points, "duration": seconds, "blockDuration": blockSeconds}}
}
