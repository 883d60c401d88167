package e2e

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/oidc"
)

// dashboardTab is a tab of a headless Chromium.
type dashboardTab struct {
	t   *testing.T
	ctx context.Context

	mu        sync.Mutex
	tolerated []string
}

// openDashboard opens an address. The test fails if the console gets a message
// that it did not tolerate, which covers exceptions and violations of the CSP.
func openDashboard(t *testing.T, address string) *dashboardTab {
	t.Helper()
	tab := &dashboardTab{t: t, ctx: oidc.NewBrowser(t)}
	tab.do(chromedp.EmulateViewport(1280, 900))
	listening, stop := context.WithCancel(tab.ctx)
	messages := chromedp.Console(listening)
	var wg sync.WaitGroup
	t.Cleanup(func() { stop(); wg.Wait() })
	wg.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			tab.mu.Lock()
			if !slices.ContainsFunc(tab.tolerated, func(part string) bool { return strings.Contains(m.Text+m.URL, part) }) {
				t.Errorf("on the console: %s (%s)", m.Text, m.URL)
			}
			tab.mu.Unlock()
		}
	})
	tab.do(chromedp.Navigate(address))
	return tab
}

func (tab *dashboardTab) tolerate(parts ...string) {
	tab.mu.Lock()
	defer tab.mu.Unlock()
	tab.tolerated = append(tab.tolerated, parts...)
}

func (tab *dashboardTab) do(steps ...chromedp.Action[chromedp.Void]) {
	tab.t.Helper()
	rig.Must(tab.t, chromedp.Do(tab.ctx, steps...))
}

// eval returns an expression's value as a string.
func (tab *dashboardTab) eval(format string, args ...any) string {
	tab.t.Helper()
	value, err := chromedp.Run(tab.ctx, chromedp.Evaluate[string]("String("+fmt.Sprintf(format, args...)+")"))
	rig.Must(tab.t, err)
	return value
}

// until waits for an expression to be truthy, through any navigation.
func (tab *dashboardTab) until(format string, args ...any) {
	tab.t.Helper()
	condition := fmt.Sprintf(format, args...)
	for deadline := time.Now().Add(testbed.Patience); time.Now().Before(deadline); time.Sleep(25 * time.Millisecond) {
		if holds, _ := chromedp.Run(tab.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")")); holds {
			return
		}
	}
	tab.t.Fatalf("this never held: %s\nthe page says:\n%s", condition, tab.eval("document.body.innerText"))
}

// see waits for one element that matches the selector and holds every part.
func (tab *dashboardTab) see(selector string, parts ...string) {
	tab.t.Helper()
	condition := "true"
	for _, part := range parts {
		condition += fmt.Sprintf(" && e.textContent.includes(%q)", part)
	}
	tab.until("[...document.querySelectorAll(%q)].some((e) => %s)", selector, condition)
}

func (tab *dashboardTab) seeNo(selector string) {
	tab.t.Helper()
	tab.until("!document.querySelector(%q)", selector)
}

// aimClick watches the page's next click. One that hits the selector clears
// window.aimedAt, and any other is kept from the page.
const aimClick = `((selector) => {
	window.aimedAt = selector;
	window.checkAim ??= (event) => {
		if (event.target.closest(window.aimedAt)) {
			window.aimedAt = null;
			return;
		}
		event.preventDefault();
		event.stopPropagation();
	};
	addEventListener('click', window.checkAim, { capture: true, once: true });
})(%q)`

// click waits until the element is enabled and idle, and clicks it with the mouse.
// The page is live, so the element may move between the aim and the click. Such a
// miss does nothing, and is tried again.
func (tab *dashboardTab) click(selector string) {
	tab.t.Helper()
	ready := selector + ":not(:disabled, [aria-busy=true])"
	var err error
	for deadline := time.Now().Add(testbed.Patience); time.Now().Before(deadline); {
		tab.see(ready)
		tab.eval(aimClick, ready)
		err = chromedp.Do(tab.ctx, chromedp.Click(chromedp.CSS(selector)))
		// There is no answer while a click that hit is loading another page.
		missed, _ := chromedp.Run(tab.ctx, chromedp.Evaluate[bool]("Boolean(window.aimedAt)"))
		if !missed {
			return
		}
		tab.t.Logf("a click missed %s", selector)
	}
	tab.t.Fatalf("no click reached %s (last error: %v)\nthe page says:\n%s", selector, err, tab.eval("document.body.innerText"))
}

func (tab *dashboardTab) typeInto(selector, keys string) {
	tab.t.Helper()
	tab.see(selector)
	tab.do(chromedp.SendKeys(chromedp.CSS(selector), keys))
}

// paste replaces a box's text at once.
func (tab *dashboardTab) paste(selector, text string) {
	tab.t.Helper()
	tab.see(selector)
	tab.eval("((box) => { box.focus(); box.select(); document.execCommand('insertText', false, %q); })(document.querySelector(%q))", text, selector)
}

// visit goes to a view, such as "teams/team-alpha".
func (tab *dashboardTab) visit(view string) {
	tab.t.Helper()
	tab.see("#connection", "Live")
	tab.eval("location.hash = %q", "#/"+view)
	name, _, _ := strings.Cut(view, "/")
	tab.see("main.view-" + name)
	tab.seeNo(".loading")
}

// say sends a message in the conversation that is open.
func (tab *dashboardTab) say(text string) {
	tab.t.Helper()
	tab.paste("#message", text)
	tab.click("#send")
	tab.until("document.querySelector('#message').value === ''")
}
