package siem

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/audit"
)

func headers(cfg config.Export) map[string]string {
	all := map[string]string{}
	maps.Copy(all, cfg.Headers)
	switch {
	case cfg.Token == "":
	case cfg.Type == config.ExportSplunk:
		all["Authorization"] = "Splunk " + cfg.Token
	default:
		all["Authorization"] = "Bearer " + cfg.Token
	}
	return all
}

// splunkEvent is the HTTP Event Collector's envelope.
type splunkEvent struct {
	Time       json.Number `json:"time"` // Unix seconds, with a fraction
	Host       string      `json:"host,omitempty"`
	Source     string      `json:"source"`
	SourceType string      `json:"sourcetype"`
	Index      string      `json:"index,omitempty"`
	Event      audit.Entry `json:"event"`
}

// encode makes a request's body: a JSON array or, for Splunk, one envelope
// after another.
func encode(cfg config.Export, entries []audit.Entry) ([]byte, error) {
	if cfg.Type != config.ExportSplunk {
		return json.Marshal(entries)
	}
	host, _ := os.Hostname()
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	for _, entry := range entries {
		at := entry.Timestamp
		err := encoder.Encode(splunkEvent{
			Time: json.Number(fmt.Sprintf("%d.%03d", at.Unix(), at.Nanosecond()/1e6)),
			Host: host, Source: "iris", SourceType: "iris:audit", Index: cfg.Index, Event: entry,
		})
		if err != nil {
			return nil, err
		}
	}
	return body.Bytes(), nil
}
