package ops

import (
	"github.com/iris-teams/iris/internal/guard/auth"
	"github.com/iris-teams/iris/internal/host/files"
	"github.com/iris-teams/iris/internal/upstream"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
)

// convertAll converts each of a list. Its result is never null in JSON.
func convertAll[From, To any](list []From, convert func(From) To) []To {
	out := make([]To, len(list))
	for i, item := range list {
		out[i] = convert(item)
	}
	return out
}

func keyOf(k auth.Key) wire.Key {
	return wire.Key{
		ID: k.ID, Name: k.Name, Env: k.Env, Status: k.Status, Permissions: k.Permissions,
		CreatedAt: k.CreatedAt, ExpiresAt: k.ExpiresAt, RevokedAt: k.RevokedAt, LastUsedAt: k.LastUsedAt,
		UsageCount: k.UsageCount, MaxRequests: k.MaxRequests, Metadata: k.Metadata,
	}
}

func fileOf(f files.File) wire.File {
	return wire.File{ID: f.ID, Name: f.Name, Size: f.Size, SHA256: f.SHA256, ImageType: f.ImageType}
}

func upstreamOf(s upstream.Status) wire.Upstream {
	return wire.Upstream{
		Name: s.Name, Transport: s.Transport, Shared: s.Shared, Listed: s.Listed, Sessions: s.Connections,
		Tools: s.Tools, Held: s.Held, LastError: s.LastError, Login: string(s.Login),
	}
}

func upstreamToolOf(t upstream.ToolStatus) wire.UpstreamTool {
	return wire.UpstreamTool{
		Name: t.Name, LentAs: t.LentAs, Description: t.Description, State: string(t.State),
		Pinned: t.Pinned, New: t.New, Digest: t.Digest,
	}
}

func auditEntryOf(e audit.Entry) wire.AuditEntry {
	return wire.AuditEntry{
		ID: e.ID, Timestamp: e.Timestamp.UTC().Format(audit.TimeLayout), Event: e.Event,
		SourceTeam: e.SourceTeam, TargetTeam: e.TargetTeam, Tool: e.Tool, Result: string(e.Result), DurationMS: e.DurationMS,
		Authenticated: e.Authenticated, Authorized: e.Authorized, Error: e.Error, RequestID: e.RequestID, SSHSessionID: e.SSHSessionID,
		Chain: e.Chain, Identity: e.Identity, Peer: e.Peer, Detail: e.Detail, Count: e.Count, TraceID: e.TraceID,
	}
}
