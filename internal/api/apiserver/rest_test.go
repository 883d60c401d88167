package apiserver

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/wire"
)

func TestSecurityAQueryValueIsOneArgument(t *testing.T) {
	fields := wire.GetLogs.Fields()
	for query, want := range map[string]string{
		`limit=5&getAllStores=true`: `{"getAllStores":true,"limit":5}`,
		`storeName=5`:               `{"storeName":"5"}`,
		`level=warn,error`:          `{"level":"warn,error"}`,
		`level=["warn"]`:            `{"level":["warn"]}`,
		`limit=5,"format":"raw"`:    `{"limit":"5,\"format\":\"raw\""}`,
		`format=a%00%1Bb`:           `{"format":"a\u0000\u001bb"}`,
		`limit=1&limit=2`:           `the parameter "limit" is given twice`,
		`limit=%zz`:                 `the query string is malformed`,
	} {
		got, err := queryArguments(query, fields)
		if err != nil {
			got = []byte(err.Error())
		}
		if string(got) != want {
			t.Errorf("%s: got %s, want %s", query, got, want)
		}
	}
}

func TestClientQueriesArriveAsSent(t *testing.T) {
	const sent = `{"format":"a&b=\"c\" 5","level":["warn","error"],"limit":5,"storeName":"true"}`
	got, err := queryArguments(wire.QueryOf([]byte(sent)), wire.GetLogs.Fields())
	if err != nil || strings.ReplaceAll(string(got), `\u0026`, "&") != sent {
		t.Errorf("got %s (%v)", got, err)
	}
}

func TestEveryOperationHasItsOwnRouteAndNames(t *testing.T) {
	seen := map[string]bool{}
	for _, spec := range wire.All() {
		for _, name := range append(spec.Names(), spec.Route) {
			if seen[name] {
				t.Errorf("%s is declared twice", name)
			}
			seen[name] = true
		}
		if spec.Permission == "" && spec != wire.Watch.Spec {
			t.Errorf("%s needs no permission", spec.Name)
		}
	}
	for _, tool := range toolDefinitions() {
		var definition struct{ InputSchema struct{ Type string } }
		if err := json.Unmarshal(tool.json, &definition); err != nil || definition.InputSchema.Type != "object" {
			t.Errorf("%s has no object schema (%v): %s", tool.name, err, tool.json)
		}
	}
}
