package compat

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/secretservice"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
)

// eachKeystore runs a subtest with a new rig for each keystore that every release has.
func eachKeystore(t *testing.T, check func(*testing.T, *rig.Rig)) {
	for _, keystore := range []string{"file", "keychain"} {
		t.Run(keystore, func(t *testing.T) {
			var keychain []string
			if keystore == "keychain" {
				keychain = secretservice.Start(t).Env()
			}
			r := rig.New(t)
			r.Env = append(r.Env, keychain...)
			r.Settings(rig.M{"keystore": keystore})
			check(t, r)
		})
	}
}

func TestAReleasesHomeOpensWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, old release) {
		eachKeystore(t, func(_ *testing.T, r *rig.Rig) {
			current := r.Bin
			r.Bin = old.binary
			written := writeHome(r)
			r.Bin = current
			written.check(r, old)
		})
	})
}

// home is what the test knows of a home that a release wrote.
type home struct {
	config      string
	certificate string // its fingerprint
	teamKey     string // team-inanna's
	apiKey      wire.NewKey
	revokedKey  wire.NewKey
	report      wire.Report // of the operator's conversation with team-inanna
	usage       wire.Usage  // team-inanna's
	queued      []string    // the ids of messages that wait for team-later
	laterFolder string      // missing, so that team-later can't be woken
	lender      *server.MCPServer
	entries     []audit.Entry
}

// writeHome has r's binary store some of everything, and leaves its daemon stopped.
func writeHome(r *rig.Rig) (h home) {
	r.Local("team-alpha", rig.M{"trustedCallers": []string{"team-inanna"}})
	r.Local("team-wary") // to which team-inanna is a guest
	r.Local("team-revoked")
	r.Local("team-offline")
	r.Remote("team-inanna", r.SSH(sshhost.Options{}), rig.Allow("send_message", "team-alpha team-wary"))
	h.laterFolder = r.Local("team-later")
	rig.Must(r.T, os.Remove(h.laterFolder))
	r.Settings(rig.M{"defaultTransport": "stdio"}) // a retired key, which must still load

	h.certificate = r.Status().Certificate.Fingerprint
	h.teamKey = r.Door("inanna").Key()
	r.Tell("inanna", ":say the first words")
	r.Tell("inanna", ":ask team-alpha :say a call back")
	r.Tell("inanna", ":ask team-wary :say from a guest")
	h.report = rig.JSON[wire.Report](r, "team", "report", "inanna")
	h.usage = r.Team("inanna").Usage
	for _, message := range []string{"first", "second"} {
		step := ":append " + filepath.Join(r.Home, "delivered") + " " + message
		h.queued = append(h.queued, r.Run("team", "tell", "later", "--async", "--persist", step))
	}

	h.apiKey = rig.JSON[wire.NewKey](r, "key", "generate", "kept", "--role", "viewer")
	h.revokedKey = rig.JSON[wire.NewKey](r, "key", "generate", "revoked", "--role", "admin")
	r.Run("key", "revoke", h.revokedKey.ID)

	h.lender = server.NewMCPServer("lender", "1")
	h.offer("steady", "Stays as it is.")
	h.offer("changing", "As it was pinned.")
	web := httptest.NewServer(server.NewStreamableHTTPServer(h.lender))
	r.T.Cleanup(func() { _ = web.Config.Close() }) // Close would wait for the daemon's streams
	r.Run("upstream", "add", "lender", "--url", web.URL)
	r.Run("upstream", "tools", "lender")
	r.Run("update-cert-fingerprint", "inanna")
	r.Run("lockdown", "revoked")
	h.entries = r.Audit()
	r.Run("daemon", "stop")

	// With its databases out of reach, a revocation is kept only as a mark in
	// withdrawn/ and an entry in the audit spool.
	restoreState, restoreAudit := obstruct(r, "iris.db"), obstruct(r, "audit.db")
	out := r.Try("revoke-key", "offline")
	restoreState()
	restoreAudit()
	if spooled, _ := filepath.Glob(filepath.Join(r.IrisHome, "audit.spool", "*")); len(spooled) == 0 {
		r.T.Fatalf("the release spooled no audit entry: %s", out)
	}
	h.config = r.ReadFile(".iris/config.yaml")
	return h
}

// obstruct puts a folder in the place of a file of the home, until restore is called.
func obstruct(r *rig.Rig, name string) (restore func()) {
	path, aside := filepath.Join(r.IrisHome, name), filepath.Join(r.Home, name)
	rig.Must(r.T, os.Rename(path, aside))
	rig.Must(r.T, os.Mkdir(path, 0o700))
	return func() {
		rig.Must(r.T, os.Remove(path))
		rig.Must(r.T, os.Rename(aside, path))
	}
}

func (h home) offer(tool, description string) {
	h.lender.AddTool(mcp.NewTool(tool, mcp.WithDescription(description)), func(context.Context, mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return mcp.NewToolResultText(tool), nil
	})
}

// check opens the home with r's binary, and looks for all that was stored.
func (h home) check(r *rig.Rig, old release) {
	h.offer("changing", "Changed while iris was down.")
	r.Run("config", "check")
	// These two read the log with no daemon, and so before any migration.
	r.Run("audit-verify")
	h.checkAuditEntries(r)

	rig.Equal(r, "the certificate", r.Status().Certificate.Fingerprint, h.certificate)
	rig.Equal(r, "the certificate's pin", r.Team("inanna").CertPin, h.certificate)
	h.checkConversations(r)
	checkGuest(r, old)
	h.checkKeys(r)

	tools := rig.JSON[wire.UpstreamToolList](r, "upstream", "tools", "lender").Tools
	rig.Equal(r, "the number of lent tools", len(tools), 2)
	for _, tool := range tools {
		rig.Equal(r, "whether "+tool.LentAs+" is held", tool.State == wire.ToolHeld, tool.LentAs == "lender__changing")
	}

	h.checkAuditEntries(r)
	testbed.Eventually(r.T, "the spooled revocation to reach the log", func() bool {
		return slices.ContainsFunc(r.Audit("--event", "key_revoked"), func(e audit.Entry) bool {
			return strings.HasSuffix(e.TargetTeam, "offline")
		})
	})
	r.Run("audit-verify")
	rig.Equal(r, "the config", r.ReadFile(".iris/config.yaml"), h.config)
}

func (h home) checkConversations(r *rig.Rig) {
	report := rig.JSON[wire.Report](r, "team", "report", "inanna")
	rig.Equal(r, "the session", report.SessionID, h.report.SessionID)
	if len(report.Entries) != 4 || !reflect.DeepEqual(report.Entries, h.report.Entries) {
		r.T.Errorf("the transcript is\n%+v\nand was\n%+v", report.Entries, h.report.Entries)
	}
	rig.Equal(r, "the usage", r.Team("inanna").Usage, h.usage)
	rig.Contains(r.T, r.Tell("inanna", ":recall"), "the first words")
	rig.Contains(r.T, r.Tell("inanna", ":ask team-alpha :recall"), "a call back")

	rig.Equal(r, "the queue's length", r.Team("later").Queued, len(h.queued))
	rig.Must(r.T, os.Mkdir(h.laterFolder, 0o755))
	r.Run("team", "wake", "later")
	for _, id := range h.queued {
		r.Ends(id, wire.Done)
	}
	rig.Equal(r, "what the queue delivered", r.ReadFile("delivered"), "first\nsecond\n")
}

func checkGuest(r *rig.Rig, old release) {
	if old.name == firstRelease {
		// It gave a guest's Claude the user's private instructions, so that session is
		// not resumed. The guest is told, and the stored messages stay.
		rig.Contains(r.T, r.Tell("inanna", ":ask team-wary :say again"), "started afresh")
	} else {
		recalled := r.Tell("inanna", model.Ask("team-wary", ":recall", ":say again"))
		rig.Contains(r.T, recalled, "from a guest")
		rig.Lacks(r.T, recalled, "started afresh")
	}
	rig.Contains(r.T, r.Run("team", "report", "wary", "--caller", "team-inanna"), "from a guest", "again")
}

func (h home) checkKeys(r *rig.Rig) {
	rig.Equal(r, "the team's key", r.Door("inanna").Key(), h.teamKey)
	locked := r.Team("revoked")
	if !locked.Revoked || !locked.TunnelKilled || locked.Door != "disabled" {
		r.T.Errorf("the lockdown is no longer whole: %+v", locked)
	}
	rig.Equal(r, "the revocation made with no database", r.Team("offline").Revoked, true)

	port, _ := r.Operator()
	viewer := port.With("Authorization", "Bearer "+h.apiKey.Secret)
	port.Want(viewer.Fetch("/api/teams"), http.StatusOK, "team-inanna")
	port.Want(viewer.Fetch("/api/keys"), http.StatusForbidden)
	port.Want(port.With("Authorization", "Bearer "+h.revokedKey.Secret).Fetch("/api/teams"), http.StatusUnauthorized)
}

func (h home) checkAuditEntries(r *rig.Rig) {
	now := r.Audit()
	if len(h.entries) == 0 {
		r.T.Fatal("the release recorded nothing")
	}
	for _, entry := range h.entries {
		if !slices.Contains(now, entry) {
			r.T.Errorf("an audit entry is lost or changed: %+v", entry)
		}
	}
}
