package ops

import (
	"encoding/json"
	"reflect"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

func TestAConversionKeepsEveryField(t *testing.T) {
	wantSameJSON(t, keyOf)
	wantSameJSON(t, fileOf)
	wantSameJSON(t, upstreamOf)
	wantSameJSON(t, upstreamToolOf)
	wantSameJSON(t, auditEntryOf)
}

// wantSameJSON converts a struct in which no field is empty.
func wantSameJSON[From, To any](t *testing.T, convert func(From) To) {
	t.Helper()
	var from From
	for field, value := range reflect.ValueOf(&from).Elem().Fields() {
		fill(value, field.Name)
	}
	want, wantErr := json.Marshal(from)
	got, err := json.Marshal(convert(from))
	if wantErr != nil || err != nil || string(got) != string(want) {
		t.Errorf("%T:\n got %s (%v)\nwant %s (%v)", from, got, err, want, wantErr)
	}
}

func fill(v reflect.Value, name string) {
	switch {
	case v.Type() == reflect.TypeFor[time.Time]():
		v.Set(reflect.ValueOf(time.Unix(int64(len(name)), 0)))
	case v.Type() == reflect.TypeFor[json.RawMessage]():
		v.SetBytes([]byte(`"` + name + `"`))
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem(), name)
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
	case v.Kind() == reflect.Map:
		v.Set(reflect.ValueOf(map[string]string{name: name}))
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(int64(len(name)))
	default:
		v.SetString(name)
	}
}

func TestWireSpellsStatesAsTeamDoes(t *testing.T) {
	states := map[team.State]wire.State{
		team.Asleep: wire.Asleep, team.Waking: wire.Waking, team.Idle: wire.Idle, team.Busy: wire.Busy,
		team.Stopping: wire.Stopping, team.Offline: wire.Offline, team.Opened: wire.Opened,
	}
	for state, want := range states {
		if wire.State(state) != want {
			t.Errorf("the state %s is %s to a client", state, want)
		}
	}
	statuses := map[team.Status]wire.MessageStatus{
		team.Queued: wire.Queued, team.Running: wire.Running, team.Done: wire.Done, team.Failed: wire.Failed,
		team.Cancelled: wire.Cancelled, team.Interrupted: wire.Interrupted, team.Expired: wire.Expired,
	}
	for status, want := range statuses {
		if wire.MessageStatus(status) != want || status.Ended() != want.Ended() {
			t.Errorf("the status %s is %s to a client", status, want)
		}
	}
}
