package claude

import (
	_ "embed"
	"path"
	"strings"
)

//go:embed limits_plugin.js
var limitsModule string

//go:embed crons_plugin.js
var cronsModule string

// plugin is a Claude Code plugin that a host writes for one process.
type plugin struct {
	folder string // what follows the hole PluginFolder
	files  map[string]string
}

func pluginFiles(name, module string) map[string]string {
	return map[string]string{
		".claude-plugin/plugin.json": `{"name":"` + name + `"}`,
		"hooks/hooks.json":           `{"modules":["./register.js"]}`,
		"hooks/register.js":          module,
	}
}

// plugins are kept apart, so that a Claude which can't load one still loads the other.
func (o Options) plugins() (list []plugin) {
	if o.NoPlugin {
		return nil
	}
	if o.Guest {
		list = append(list, plugin{files: GuestPlugin()})
	}
	if o.LongCommands && !o.Interactive { // an interactive Claude has no such limit
		list = append(list, plugin{folder: "/limits", files: pluginFiles("iris-limits", limitsModule)})
	}
	if o.Resume || o.ForkOf != "" {
		list = append(list, plugin{folder: "/crons", files: pluginFiles("iris-crons", cronsModule)})
	}
	return list
}

// PluginFiles returns, by their paths, the files that the host must write to the folder
// that fills the hole PluginFolder.
func (o Options) PluginFiles() map[string]string {
	files := map[string]string{}
	for _, p := range o.plugins() {
		for name, text := range p.files {
			files[path.Join(".", p.folder, name)] = text
		}
	}
	return files
}

// PluginForbidden reports whether Claude exited because managed policy forbids iris's plugins.
func PluginForbidden(stderr string) bool { return strings.Contains(stderr, "disableSideloadFlags") }
