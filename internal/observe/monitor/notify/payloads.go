package notify

import (
	"cmp"
	"context"
	"encoding/json"
	"os"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/observe/monitor/outbound"
)

// sender makes one attempt to deliver an alert.
type sender func(ctx context.Context, cfg config.Channel, a health.Alert) error

func send(ctx context.Context, cfg config.Channel, a health.Alert) error {
	host, _ := os.Hostname()
	host = cmp.Or(host, "localhost")
	switch cfg.Type {
	case config.ChannelEmail:
		return sendMail(ctx, cfg, a, host)
	case config.ChannelSlack:
		return post(ctx, cfg, cfg.Webhook, slackPayload(a, host))
	case config.ChannelPagerDuty:
		return post(ctx, cfg, cfg.URL, pagerDutyPayload(a, host, cfg.IntegrationKey))
	default:
		return post(ctx, cfg, cfg.URL, webhookMessage{ID: idOf(a), Host: host, Alert: a})
	}
}

func post(ctx context.Context, cfg config.Channel, url string, payload any) error {
	body, err := json.Marshal(payload)
	if err != nil {
		return err
	}
	endpoint := outbound.Endpoint{URL: url, Headers: cfg.Headers, CAFile: cfg.CAFile}
	defer endpoint.Close()
	return endpoint.Post(ctx, body)
}

type webhookMessage struct {
	ID   string `json:"id"`
	Host string `json:"host"`
	health.Alert
}

// slackMessage sends its switches as false: no markup, and no link previews,
// for which Slack would fetch whatever address the text names.
type slackMessage struct {
	Text        string `json:"text"`
	Markup      bool   `json:"mrkdwn"`
	UnfurlLinks bool   `json:"unfurl_links"`
	UnfurlMedia bool   `json:"unfurl_media"`
}

func slackPayload(a health.Alert, host string) slackMessage {
	// These three make mentions and links, even with markup off.
	escape := strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")
	return slackMessage{Text: escape.Replace(titleOf(a) + "\n" + detailsOf(a, host))}
}

// pagerDutyEvent is a request to the Events API v2.
type pagerDutyEvent struct {
	RoutingKey string            `json:"routing_key"`
	Action     string            `json:"event_action"`
	DedupKey   string            `json:"dedup_key"`
	Client     string            `json:"client,omitempty"`
	Payload    *pagerDutyDetails `json:"payload,omitempty"`
}

type pagerDutyDetails struct {
	Summary   string          `json:"summary"`
	Source    string          `json:"source"`
	Severity  health.Severity `json:"severity"`
	Timestamp string          `json:"timestamp"`
	Component string          `json:"component,omitempty"`
	Class     string          `json:"class"`
}

func pagerDutyPayload(a health.Alert, host, key string) pagerDutyEvent {
	if a.Resolved {
		return pagerDutyEvent{RoutingKey: key, Action: "resolve", DedupKey: idOf(a)}
	}
	return pagerDutyEvent{RoutingKey: key, Action: "trigger", DedupKey: idOf(a), Client: "iris", Payload: &pagerDutyDetails{
		Summary: titleOf(a) + ": " + a.Summary, Source: host, Severity: a.Severity,
		Timestamp: a.Since.UTC().Format(time.RFC3339), Component: a.Team, Class: a.Name,
	}}
}
