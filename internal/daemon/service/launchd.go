package service

import (
	"fmt"
	"html"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const label = "io.github.iris-teams.iris"

// KeepAlive restarts the daemon only after a failure, so one that was asked to stop
// stays stopped. ProcessType is Interactive so that the teams' builds are not
// throttled as background jobs are. When the daemon ends, launchd kills only its process
// group. Each local Claude has a session of its own, so it works on.
const plistFormat = `<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<!-- ` + marker + `. The next install replaces this file. -->
<plist version="1.0">
<dict>
	<key>Label</key><string>` + label + `</string>
	<key>ProgramArguments</key>
	<array>
%s	</array>
	<key>EnvironmentVariables</key>
	<dict>
%s	</dict>
	<key>StandardErrorPath</key><string>%s</string>
	<key>RunAtLoad</key><true/>
	<key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
	<key>ThrottleInterval</key><integer>30</integer>
	<key>ExitTimeOut</key><integer>45</integer>
	<key>ProcessType</key><string>Interactive</string>
	<key>HardResourceLimits</key><dict><key>Core</key><integer>0</integer></dict>
</dict>
</plist>
`

func launchd(home string, uid int) *Manager {
	domain := "gui/" + strconv.Itoa(uid)
	target, file := domain+"/"+label, filepath.Join(home, "Library", "LaunchAgents", label+".plist")
	unload := try("launchctl", "bootout", target) // fails if it is not loaded
	return &Manager{
		Name: "launchd session", File: file, LogHint: "see logs/service.log in the iris home",
		render:  renderPlist,
		absent:  "log in at the Mac's own screen first",
		probe:   must("launchctl", "print", domain),
		enable:  []step{must("launchctl", "enable", target)},
		restart: []step{unload, must("launchctl", "bootstrap", domain, file)},
		disable: []step{unload},
	}
}

func renderPlist(s Spec) (string, error) {
	var args, env strings.Builder
	for _, word := range append([]string{s.Program}, s.Args...) {
		fmt.Fprintf(&args, "\t\t<string>%s</string>\n", html.EscapeString(word))
	}
	for _, name := range slices.Sorted(maps.Keys(s.Env)) {
		fmt.Fprintf(&env, "\t\t<key>%s</key><string>%s</string>\n", name, html.EscapeString(s.Env[name]))
	}
	return fmt.Sprintf(plistFormat, args.String(), env.String(), html.EscapeString(s.Log)), nil
}
