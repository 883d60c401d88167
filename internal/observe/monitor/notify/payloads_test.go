package notify

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/health"
	mt "github.com/iris-teams/iris/internal/observe/monitor/monitortest"
	"github.com/iris-teams/iris/internal/testbed"
)

func sample() health.Alert {
	return health.Alert{Name: "Trouble", Team: "team-a", Severity: health.Critical, Summary: "<!channel> & *more*", Since: time.Unix(1700000000, 0).UTC()}
}

func TestPayloads(t *testing.T) {
	host, err := os.Hostname()
	testbed.Must(t, err)
	const id = `"iris/1700000000000/Trouble/team-a"`
	const slack = `{"mrkdwn":false,"unfurl_links":false,"unfurl_media":false,
		"text":"[%s] Trouble: team-a\n&lt;!channel&gt; &amp; *more*\nFrom iris on HOST, since 2023-11-14T22:13:20Z"}`
	const webhook = `{"id":` + id + `,"host":"HOST","name":"Trouble","team":"team-a","severity":"critical",
		"summary":"<!channel> & *more*","since":"2023-11-14T22:13:20Z","resolved":%v}`
	for kind, want := range map[string][2]string{
		config.ChannelSlack:   {fmt.Sprintf(slack, "CRITICAL"), fmt.Sprintf(slack, "RESOLVED")},
		config.ChannelWebhook: {fmt.Sprintf(webhook, false), fmt.Sprintf(webhook, true)},
		config.ChannelPagerDuty: {
			`{"routing_key":"key","event_action":"trigger","dedup_key":` + id + `,"client":"iris","payload":{
				"summary":"[CRITICAL] Trouble: team-a: <!channel> & *more*","source":"HOST","severity":"critical",
				"timestamp":"2023-11-14T22:13:20Z","component":"team-a","class":"Trouble"}}`,
			`{"routing_key":"key","event_action":"resolve","dedup_key":` + id + `}`,
		},
	} {
		r := mt.NewReceiver(t)
		cfg := config.Channel{Type: kind, URL: r.URL, Webhook: r.URL, CAFile: r.CAFile, IntegrationKey: "key", Headers: map[string]string{"X-Key": "k"}}
		for i, text := range want {
			a := sample()
			a.Resolved = i == 1
			testbed.Must(t, send(t.Context(), cfg, a))
			req := r.Requests()[i]
			var got, expected any
			testbed.Must(t, json.Unmarshal(req.Body, &got))
			testbed.Must(t, json.Unmarshal([]byte(strings.ReplaceAll(text, "HOST", host)), &expected))
			if !reflect.DeepEqual(got, expected) || req.Header.Get("Content-Type") != "application/json" || req.Header.Get("X-Key") != "k" {
				t.Errorf("%s: got %s with %v\nwant %s", kind, req.Body, req.Header, text)
			}
		}
	}
}

func TestTestReachesEveryChannelAndLeavesNoIncident(t *testing.T) {
	good, bad := mt.NewReceiver(t), mt.NewReceiver(t)
	bad.Answer(404)
	d := NewDispatcher(zerolog.Nop())
	d.Configure([]config.Channel{
		{Name: "pager", Type: config.ChannelPagerDuty, URL: good.URL, CAFile: good.CAFile, Severity: []string{"critical"}},
		{Name: "chat", Type: config.ChannelSlack, Webhook: bad.URL, CAFile: bad.CAFile},
	}, nil)
	got := d.Test(t.Context())
	if got[0] != (health.ChannelResult{Channel: "pager", OK: true}) || got[1].OK || !strings.Contains(got[1].Error, "404") || got[1].Hint == "" {
		t.Errorf("got %+v", got)
	}
	if sent := good.Requests(); len(sent) != 2 || !bytes.Contains(sent[1].Body, []byte(`"resolve"`)) {
		t.Errorf("PagerDuty got %v", sent)
	}
	if len(d.Problems()) != 1 {
		t.Errorf("problems: %v", d.Problems())
	}
	bad.Answer(200)
	if d.Test(t.Context()); len(d.Problems()) != 0 {
		t.Errorf("problems after a cure: %v", d.Problems())
	}
}

func TestFailuresShowNoSecretAndFollowNoRedirect(t *testing.T) {
	r := mt.NewReceiver(t)
	for _, c := range []struct {
		url, ca, want string
		status        int
	}{
		{r.URL, r.CAFile, "307", 307},
		{r.URL, r.CAFile, "403", 403},
		{r.URL, r.CAFile, "500", 500},
		{r.URL, "", "certificate", 200},
		{r.URL, r.CAFile + ".gone", "caFile", 200},
		{fmt.Sprintf("http://user:SECRET@127.0.0.1:%d", testbed.FreePort(t)), "", "refused", 200},
	} {
		r.Answer(c.status)
		var log bytes.Buffer
		d := NewDispatcher(zerolog.New(&log))
		d.Configure([]config.Channel{{
			Name: "hook", Type: config.ChannelWebhook, Severity: []string{"critical"},
			URL: c.url + "/SECRET?key=SECRET", CAFile: c.ca, Headers: map[string]string{"X-Key": "SECRET"},
		}}, []health.Alert{sample()})
		stop := mt.Start(t, d.Run)
		testbed.Eventually(t, "a failure", func() bool { return len(d.Problems()) == 1 })
		stop()
		err := d.Problems()[0]
		if all := err.Error() + problem.Hint(err) + log.String(); !strings.Contains(err.Error(), c.want) || log.Len() == 0 || strings.Contains(all, "SECRET") {
			t.Errorf("want %q and no secret in:\n%s", c.want, all)
		}
	}
	for _, req := range r.Requests() {
		if req.Path == "/moved" {
			t.Error("a redirect was followed")
		}
	}
}
