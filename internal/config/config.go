package config

import (
	"maps"
	"slices"

	"github.com/iris-teams/iris/internal/base/problem"
)

// Config is one validated configuration. Nothing changes it after loading; a
// reload makes a new one.
type Config struct {
	Settings   Settings            `yaml:"settings"`
	Teams      map[string]Team     `yaml:"teams"`
	Upstreams  map[string]Upstream `yaml:"upstreams"`
	API        API                 `yaml:"api"`
	Audit      Audit               `yaml:"audit"`
	Monitoring Monitoring          `yaml:"monitoring"`
	Dashboard  Dashboard           `yaml:"dashboard"`

	// Notices are things the user should know that do not stop the load.
	Notices []string `yaml:"-"`

	unexpanded unexpanded
}

func (c *Config) check(k *checker) {
	c.mergePortSettings(k)
	c.Settings.check(k)
	if c.Teams == nil {
		c.Teams = map[string]Team{}
	}
	for _, name := range c.TeamNames() {
		team := c.Teams[name]
		team.check(k, name, c)
		c.Teams[name] = team
	}
	for _, name := range slices.Sorted(maps.Keys(c.Upstreams)) {
		upstream := c.Upstreams[name]
		upstream.check(k, name)
		if err := upstream.CheckExecutable(c.Settings.AllowedExecutables); err != nil {
			k.fail("upstreams."+name+".command", problem.Hint(err), "the command is not in settings.allowedExecutables")
		}
		c.Upstreams[name] = upstream
	}
	c.API.check(k)
	c.Audit.check(k)
	c.Monitoring.check(k)
	c.Dashboard.check(k, c.Settings.HTTPSPort)
}

// mergePortSettings makes api.port and settings.httpsPort one setting.
func (c *Config) mergePortSettings(k *checker) {
	switch {
	case !k.has("api.port"):
		c.API.Port = c.Settings.HTTPSPort
	case !k.has("settings.httpsPort"):
		c.Settings.HTTPSPort = c.API.Port
		k.between("api.port", c.API.Port, 0, maxPort)
	case c.API.Port != c.Settings.HTTPSPort:
		k.fail("api.port", "remove one of them", "this is another name for settings.httpsPort, and the two differ")
	}
}

// Resolve returns the team with exactly this name, or else "team-"+name.
func (c *Config) Resolve(name string) (string, bool) {
	for _, full := range [...]string{name, TeamPrefix + name} {
		if _, ok := c.Teams[full]; ok {
			return full, true
		}
	}
	return "", false
}

// TeamNames returns the teams' names, sorted.
func (c *Config) TeamNames() []string { return slices.Sorted(maps.Keys(c.Teams)) }
