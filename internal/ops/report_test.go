package ops

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/team"
)

func TestARemoteCallerIsToldWhatWasDropped(t *testing.T) {
	call := &gate.Call{}
	call.Remote = true
	e := reportEntry(call, team.Message{
		Status:     team.Done,
		Transcript: []team.Entry{{Type: "tool_result", Content: "private"}, {Type: "notice", Content: "7 steps were dropped", Dropped: 7}},
		FollowUps:  []team.FollowUp{{Text: "built", DroppedBefore: 3}},
	})
	if e.Messages[0].Content != "" || e.Messages[1].Content == "" || e.Messages[1].Dropped != 7 {
		t.Errorf("the steps are %+v", e.Messages)
	}
	if len(e.FollowUps) != 2 || !strings.HasSuffix(e.FollowUps[0].Notice, ": 3") || e.FollowUps[1].Response != "built" {
		t.Errorf("the follow-ups are %+v", e.FollowUps)
	}
}
