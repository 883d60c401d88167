package host

import (
	"context"
	"runtime"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/loginshell"
	"github.com/iris-teams/iris/internal/host/script"
)

// askLimit bounds the query of an account's login shell, in case the host stops
// answering. The script has a shorter limit of its own on the host.
const askLimit = 30 * time.Second

// hasLoginShell is false on Windows, where every program gets the account's PATH.
func hasLoginShell(t config.Team) bool { return t.IsRemote() || runtime.GOOS != "windows" }

// accountOf names the account that a team runs as. Teams with the same account share
// one cached answer from its login shell.
func accountOf(t config.Team) string {
	if !t.IsRemote() {
		return ""
	}
	return t.Place()
}

// loginEnv returns the PATH and the claude that the team's account has in a
// terminal. If they can't be learned, it returns an answer that changes nothing.
func (h *Hosts) loginEnv(ctx context.Context, l *link, t config.Team) loginshell.Answer {
	answer, _ := h.queryLoginEnv(ctx, l, t)
	return answer
}

// queryLoginEnv is loginEnv, but also returns the error if the shell could not be
// asked.
func (h *Hosts) queryLoginEnv(ctx context.Context, l *link, t config.Team) (loginshell.Answer, error) {
	if !hasLoginShell(t) {
		return loginshell.Answer{}, nil
	}
	answer, stale, err := h.loginEnvs.Get(ctx, accountOf(t), l.runScript)
	if stale {
		go func() { // it does not keep the link open, and ends with it
			ctx, cancel := context.WithTimeout(context.Background(), askLimit)
			defer cancel()
			_, _ = h.loginEnvs.Refresh(ctx, accountOf(t), l.runScript)
		}()
	}
	return answer, err
}

// probeLoginEnv asks the account's login shell again, and reports its PATH and the
// fallback PATH.
func (h *Hosts) probeLoginEnv(ctx context.Context, l *link, t config.Team, report func(step, detail string, err error)) {
	if !hasLoginShell(t) {
		return
	}
	a, err := h.loginEnvs.Refresh(ctx, accountOf(t), l.runScript)
	switch {
	case err != nil:
		report("PATH", "", Warning{problem.Private(problem.Failed, "cannot ask the account's shell for its PATH: %w", err)})
	case a.Problem != "":
		using := a.Path
		if using == "" {
			using = a.Plain
		}
		report("PATH", "", Warning{problem.Private(problem.Failed, "%s, so tools and hooks may be missing from the PATH, which is %s", a.Problem, using).
			WithHint("keep its start-up files from waiting or exiting where there is no terminal, or set PATH in the team's env")})
	default:
		report("PATH", "as in a terminal with "+a.Shell+": "+a.Path, nil)
		report("fallback PATH", a.Plain, nil)
	}
}

// ForkScript returns a script that opens a copy of a session in a folder on a team's
// host, for a person to type into.
func (h *Hosts) ForkScript(ctx context.Context, name, folder, sessionID string) string {
	t := h.Config().Teams[name]
	account, known := h.loginEnvs.Recall(accountOf(t))
	if !known {
		ctx, cancel := context.WithTimeout(ctx, askLimit)
		defer cancel()
		// Where iris can't log in, the person's own ssh still may.
		if l, err := h.connect(ctx, name, t); err == nil {
			account = h.loginEnv(ctx, l, t)
			h.disconnect(l)
		}
	}
	return script.Workplace{Team: t, Folder: folder, Account: account.Account}.Fork(sessionID)
}

// Account returns what a team's account has in a terminal, as a launch would learn it.
func (h *Hosts) Account(ctx context.Context, name string, t config.Team) (script.Account, error) {
	ctx, cancel := context.WithTimeout(ctx, h.Config().Settings.SpawnTimeout.D())
	defer cancel()
	l, err := h.connect(ctx, name, t)
	if err != nil {
		return script.Account{}, err
	}
	defer h.disconnectOrKeep(l)
	answer, err := h.queryLoginEnv(ctx, l, t)
	return answer.Account, err
}

// KnownAccount is Account if the host need not be asked.
func (h *Hosts) KnownAccount(t config.Team) (account script.Account, known bool) {
	answer, known := h.loginEnvs.Recall(accountOf(t))
	return answer.Account, known
}
