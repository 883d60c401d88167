package claude

import (
	"encoding/json"
	"slices"
	"testing"
)

func TestArgvIsArgsWithHoles(t *testing.T) {
	for _, c := range []struct {
		options Options
		holes   []Hole
	}{
		{Options{SessionID: "--settings"}, []Hole{ExtraEnv}},
		{Options{Interactive: true, PromptFile: "/p", ServerFile: "/s"}, []Hole{ExtraEnv}},
		{Options{Guest: true}, []Hole{ExtraEnv, PluginFolder}},
		{Options{Guest: true, LongCommands: true}, []Hole{ExtraEnv, PluginFolder, PluginFolder}},
		{Options{Interactive: true, LongCommands: true}, []Hole{ExtraEnv}},
		{Options{Guest: true, NoPlugin: true}, []Hole{ExtraEnv}},
	} {
		var args []string
		var holes []Hole
		for _, arg := range c.options.Argv() {
			if arg.Hole != NoHole {
				holes = append(holes, arg.Hole)
			}
			if arg.Hole != PluginFolder {
				args = append(args, arg.Before+arg.After)
			}
			if arg.Hole == ExtraEnv {
				var filled settings
				must(t, json.Unmarshal([]byte(arg.Before+`"A":"b",`+arg.After), &filled))
				if filled.Env["A"] != "b" || filled.Env["CLAUDE_CODE_SIMPLE"] != "0" {
					t.Errorf("%+v: the env is %v", c.options, filled.Env)
				}
			}
		}
		if !slices.Equal(holes, c.holes) || !slices.Equal(args, c.options.Args()) {
			t.Errorf("%+v has the holes %v and the arguments %q", c.options, holes, args)
		}
	}
}
