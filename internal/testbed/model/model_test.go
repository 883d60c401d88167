package model

import (
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestScriptsNest(t *testing.T) {
	for _, message := range []string{":ask b :ask c :say deep", Ask("b", Ask("c", "a note", ":say deep"))} {
		for _, team := range []string{"b", "c"} {
			tool, input, err := Parse("From someone:\n" + message)[0].Tool()
			var args struct{ ToTeam, Message string }
			if err != nil || json.Unmarshal(input, &args) != nil || tool != IrisPrefix+"send_message" || args.ToTeam != team {
				t.Fatalf("%s %s: %v", tool, input, err)
			}
			message = args.Message
		}
		if got := Parse(message); !slices.Equal(got, []Step{{"say", "deep"}}) {
			t.Errorf("got %v", got)
		}
	}
}

func TestHookTurnsSentencesIntoScripts(t *testing.T) {
	s := New(t)
	s.SetHook(func(r Request) string { return map[string]string{"what time is it?": ":say noon"}[r.Text] })
	for text, want := range map[string]string{"what time is it?": "noon", "hello": "echo: hello", ":dance": "unknown step"} {
		resp, err := http.Post(s.URL+"/v1/messages", "application/json", strings.NewReader(`{"messages":[{"role":"user","content":"`+text+`"}]}`))
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(resp.Body)
		_ = resp.Body.Close()
		if !strings.Contains(string(body), want) {
			t.Errorf("%q got %s", text, body)
		}
	}
	if s.Count() != 3 || len(s.Requests()) != 3 {
		t.Errorf("counted %d requests", s.Count())
	}
}
