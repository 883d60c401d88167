package outbound

import (
	"net/http"
	"testing"
	"time"
)

func TestPauseHonoursRetryAfterWithinBounds(t *testing.T) {
	for header, want := range map[string]time.Duration{
		"": 4 * time.Second, "1": 4 * time.Second, "-9": 4 * time.Second, "90": 90 * time.Second, "999999999": 5 * time.Minute,
	} {
		err := statusError(&http.Response{StatusCode: http.StatusTooManyRequests, Header: http.Header{"Retry-After": {header}}})
		if got := Pause(err, 3); got != want || err.Permanent {
			t.Errorf("Retry-After %q: got %s, want %s", header, got, want)
		}
	}
}
