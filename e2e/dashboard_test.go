package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/oidc"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

func TestDashboardConversation(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	link := r.Run("dashboard", "--print-url")
	tab := openDashboard(t, link)
	tab.see(".empty", "No teams yet", "iris team add")
	rig.Lacks(t, tab.eval("location.href + navigation.entries().map((e) => e.url)"), "link=")

	const markup = `<img src=x onerror="window.ran=1"><script>window.ran=1</script><b>bold</b>`
	r.Local("team-alpha", rig.M{"description": markup})
	r.Local("team-beta")
	tab.see("[data-team=team-alpha]", "Asleep", markup)

	tab.do(chromedp.KeyEvent("gc"))
	tab.see(".conversation", "team-alpha", "No messages yet")
	tab.click("[data-operation=team_wake]")
	tab.see(".conversation .name", "Awake")
	tab.typeInto("#message", "hello"+kb.Enter)
	tab.see(".reply", "echo: hello")
	tab.say(":say " + markup + " \u202egpj.exe")
	tab.see(".reply", markup, "⟨U+202E⟩gpj.exe")
	tab.until("!window.ran && !document.querySelector('main :is(img, script, b)')")

	// A step shows while its message runs, and so does the call in the graph.
	tab.say(model.Script(":call get_date {}", ":ask team-beta :hold forever", ":hold forever"))
	tab.see("[data-status=running] .step", "get_date")
	tab.visit("overview")
	tab.see(`path.active[data-edge="team-alpha>team-beta"]`)
	tab.see(".bar .allowed")
	tab.visit("teams/team-beta/team-alpha")
	tab.see(".asked", ":hold forever")
	tab.seeNo("#message")
	tab.visit("teams/team-alpha")
	tab.click("[data-operation=session_cancel]")
	tab.see("[data-status=cancelled]")

	tab.click("[data-operation=session_compact]")
	tab.see("[data-status=done] .asked", "/compact")
	before := r.Team("team-alpha").SessionID
	tab.click("[data-operation=session_reboot]")
	tab.click("#confirm")
	testbed.Eventually(t, "a new session", func() bool { return r.Team("team-alpha").SessionID != before })
	tab.see("[data-operation=session_reboot][aria-busy=false]")
	tab.see(".conversation .name", "Awake")
	tab.see("[data-operation=session_cancel]:disabled")
	tab.click("[data-operation=team_sleep]")
	tab.see(".conversation .name", "Asleep")

	tab.do(chromedp.EmulateViewport(360, 700))
	for _, view := range []string{"overview", "teams/team-alpha", "approvals", "audit", "logs", "access", "config"} {
		tab.visit(view)
		tab.until("[document.documentElement, document.querySelector('main')].every((e) => e.scrollWidth <= e.clientWidth)")
	}

	tab.tolerate("401") // for the used link, and for a read that crosses the logout
	tab.click("#sign-out")
	tab.see(".sign-in", "iris dashboard")
	tab.eval("location.href = %q", link)
	tab.see(".sign-in", "has been used")
}

func TestDashboardApprovesRealClaude(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	dir := r.Local("team-alpha")
	tab := openDashboard(t, r.Run("dashboard", "--print-url"))
	tab.visit("teams/team-alpha")
	tab.say(model.Call("Bash", rig.M{"command": "touch approved.txt"}))
	tab.visit("logs")
	tab.see(".dock", "team-alpha", "Bash", "touch approved.txt")
	tab.until("document.title.startsWith('(1)')")
	tab.click(".dock [data-operation=approval_allow]")
	tab.visit("teams/team-alpha")
	tab.see("[data-status=done] .step", "touch approved.txt")
	_, err := os.Stat(filepath.Join(dir, "approved.txt"))
	rig.Must(t, err)

	// A long request can be allowed only where all of it shows.
	content := "safe\u202e\u200b" + strings.Repeat("\n", 40) + "the end"
	tab.say(model.Call("Write", rig.M{"file_path": filepath.Join(dir, "denied.txt"), "content": content}))
	tab.see(".dock", "Review it in full")
	tab.seeNo("[data-operation=approval_allow]")
	tab.click(".dock a")
	tab.see("main .approval", "denied.txt", "safeU+202EU+200B", "the end", "would not show")
	tab.click("main [data-operation=approval_deny]")
	tab.see(".empty", "Nothing is waiting")
	tab.visit("teams/team-alpha")
	tab.see(".reply", "denied by the operator")
	if _, err := os.Stat(filepath.Join(dir, "denied.txt")); err == nil {
		t.Error("a denied write happened")
	}
}

func TestDashboardViewerCannotAct(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	link := r.Local("team-alpha") + "/link"
	rig.Must(t, os.Symlink(r.WriteFile("secret.env", "TOKEN=old\n"), link))
	useDashboardProvider(t, r, nil)
	r.Post("alpha", writeStep(link, "make deploy"))
	tab := openDashboard(t, r.Status().Daemon.DashboardURL)
	tab.tolerate("/favicon.ico") // the provider's
	tab.see(".sign-in")
	rig.Lacks(t, tab.eval("document.body.innerText"), "team-alpha")
	tab.click("#provider")
	tab.do(oidc.SignIn("ada", "iris:teams:read", "iris:cache:read"))
	tab.see(".who", "ada", "Read only")
	rig.Lacks(t, tab.eval("location.href"), "code=")

	for view, shows := range map[string]string{"overview": "Needs you", "teams/team-alpha": "team:tell", "approvals": "make deploy", "access": "Keys and tunnels"} {
		tab.visit(view)
		tab.see("main", shows)
		tab.see(".approval", "Only an admin can answer")
		tab.see(".approval", "this lands in", "/secret.env", "1 line will be lost", "Only an admin sees the old text")
		rig.Lacks(t, tab.eval("document.body.innerText"), "TOKEN=old")
		tab.seeNo("[data-operation], #message")
	}
	tab.seeNo(`nav a:is([href="#/config"], [href="#/audit"], [href="#/logs"])`)
	tab.visit("config")
	tab.see(".empty", "not open to you")

	// The daemon refuses what the page does not offer.
	tab.tolerate("403")
	tab.eval(`import('/js/api.js').then((api) => api.post('/api/teams/tell', {toTeam: 'alpha', message: 'hi'})).catch((e) => { window.refusal = e.status; })`)
	tab.until("window.refusal === %d", http.StatusForbidden)
}

func TestDashboardAccessAndConfig(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Env = append(r.Env, "DEPLOY_TOKEN=expanded-secret")
	r.Local("team-prod", rig.M{"description": "before", "env": rig.M{"A_TOKEN": "${DEPLOY_TOKEN}", "B_TOKEN": "literal-secret"}})
	r.Remote("team-inanna", r.SSH(sshhost.Options{}), rig.Allow("send_message", "team-*"),
		rig.M{"reverseMcpPermissions": rig.M{"deniedTargets": []string{"team-pro*"}}})
	r.Tell("inanna", ":ask team-prod hello")
	tab := openDashboard(t, r.Run("dashboard", "--print-url"))
	tab.see("[data-team=team-inanna]", "Awake", "Verified")
	tab.see(`path.denied[data-edge="team-inanna>team-prod"]`)
	tab.see(".legend", "1 denied")

	tab.visit("access")
	tab.click(`[data-cell="team-inanna team-inanna"]`)
	tab.do(chromedp.KeyEvent(kb.ArrowRight))
	tab.see(".decision", "team-inanna may not reach team-prod", `deniedTargets: "team-pro*"`)
	const lockdown = "[data-team=team-inanna] [data-operation=lockdown]"
	tab.click(lockdown)
	tab.see("dialog[open]", "Lock down team-inanna?")
	tab.do(chromedp.KeyEvent(kb.Enter)) // the focus starts on Cancel
	tab.seeNo("dialog[open]")
	if r.Team("team-inanna").Revoked {
		t.Fatal("it was locked down without a confirmation")
	}
	tab.click(lockdown)
	tab.click("#confirm")
	tab.see("[data-team=team-inanna]", "Revoked", "Killed")
	tab.visit("overview")
	tab.see(".health", "has a revoked key", "iris lockdown --lift team-inanna")
	tab.visit("access")
	tab.click(`[data-cell="team-inanna team-prod"]`)
	tab.see(".decision", "iris lockdown --lift team-inanna")
	const lift = "[data-team=team-inanna] [data-operation=lockdown_lift]"
	tab.click(lift)
	tab.click("#confirm")
	tab.seeNo(lift)
	if s := r.Team("team-inanna"); s.Revoked || s.TunnelKilled || s.Door == "disabled" {
		t.Errorf("after the lift, the team is %+v", s)
	}
	r.Run("revoke-key", "inanna")
	r.Run("disable-reverse-mcp", "inanna")
	tab.see("[data-team=team-inanna]", "Revoked", "Disabled")
	tab.click("[data-team=team-inanna] [data-operation=rotate_key]")
	tab.click("#confirm")
	tab.see(".toast", "still disabled")
	tab.click(".toast.warn [aria-label=Dismiss]") // or it would cover the Save button of the Config view
	if r.Team("team-inanna").Revoked {
		t.Error("the key is still revoked")
	}
	const enable, unblock = "[data-team=team-inanna] [data-operation=enable_reverse_mcp]", "[data-team=team-inanna] [data-operation=team_unblock]"
	tab.click(enable)
	tab.click("#confirm")
	tab.seeNo(enable)
	rig.Contains(t, r.Tell("inanna", ":repeat 5 :ask team-prod hello"), "not allowed")
	tab.see("[data-team=team-inanna]", "Verified", "Breaker open")
	tab.click(unblock)
	tab.seeNo(unblock)
	if until := r.Team("team-inanna").RateLimit.BreakerUntil; until != 0 {
		t.Errorf("the breaker is still open until %d", until)
	}

	tab.visit("config")
	text, file := tab.eval("document.querySelector('#config').value"), r.ReadFile(".iris/config.yaml")
	rig.Contains(t, text, "${DEPLOY_TOKEN}")
	rig.Lacks(t, text, "expanded-secret", "literal-secret")
	const save = ".primary[data-operation=config_save]"
	tab.tolerate("400")
	tab.paste("#config", strings.Replace(text, "description: before", "descriptionn: after", 1))
	tab.click(save)
	tab.see("#verdict", "Not saved", "descriptionn", "Go to line")
	if r.ReadFile(".iris/config.yaml") != file {
		t.Fatal("an invalid config was written")
	}
	tab.paste("#config", strings.Replace(text, "description: before", "description: after", 1))
	tab.visit("overview") // the edit survives this
	tab.visit("config")
	tab.click(save)
	tab.see("#verdict", "saved and in force")
	rig.Contains(t, r.ReadFile(".iris/config.yaml"), "description: after", "literal-secret", "${DEPLOY_TOKEN}")
}

func TestDashboardAuditLogsAndReconnecting(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha", rig.Rate(1000, 60, 1))
	r.Configure(rig.M{"dashboard": rig.M{"http": testbed.FreePort(t)}}) // the same after a restart
	const calls = 120
	r.Tell("alpha", ":repeat "+strconv.Itoa(calls)+" :call get_date {}")
	tab := openDashboard(t, r.Run("dashboard", "--print-url"))
	tab.visit("audit")
	tab.see(".notice", "The chain is intact")
	tab.typeInto("[name=tool]", "get_date"+kb.Enter)

	entries := r.Audit("--tool", "get_date")
	for page, size := range []int{50, 50, 20} {
		if page > 0 {
			tab.click("#older")
		}
		first := calls - 1 - 50*page
		tab.until("((rows) => rows.length === %d && rows[0].dataset.id === '%d' && rows[rows.length - 1].dataset.id === '%d')(document.querySelectorAll('[data-id]'))",
			size, entries[first].ID, entries[first-size+1].ID)
	}
	tab.see("#older:disabled")
	tab.click("#newest")
	tab.see(".toolbar", "Following")
	r.Tell("alpha", ":call get_date {}")
	latest := r.Audit("--tool", "get_date")[calls]
	tab.click(`[data-id="` + strconv.FormatInt(latest.ID, 10) + `"] button`)
	tab.see("dialog[open]", latest.RequestID)
	tab.do(chromedp.KeyEvent(kb.Escape))

	_, err := chromedp.CallBrowser(tab.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: r.Mkdir("downloads")})
	rig.Must(t, err)
	tab.click("[data-operation=audit_export]")
	testbed.Eventually(t, "the export", func() bool { return strings.Count(r.ReadFile("downloads/iris-audit.csv"), "get_date") == calls+1 })

	tab.visit("logs")
	tab.typeInto("[type=search]", "message_result")
	tab.see(".empty", "No lines match")
	r.Tell("alpha", `:call message_result {"messageId":"none"}`)
	tab.see(".log li", "call failed", "message_result")

	// The page's own reads are audited, and must not set off more of them.
	if reads := r.Audit("--tool", "audit_query"); len(reads) > 9 {
		t.Errorf("the page read the audit log %d times", len(reads))
	}

	tab.tolerate("net::ERR_", "WebSocket")
	r.Run("daemon", "stop")
	tab.see(".offline", "Reconnecting")
	r.Run("daemon", "start")
	tab.see(".sign-in", "session has ended")
	tab.seeNo(".log")

	// Signing in from another tab brings this one back to where it was.
	tab.eval("void window.open(%q)", r.Run("dashboard", "--print-url"))
	tab.see("#connection", "Live")
	tab.see(".log li", "message_result")
}
