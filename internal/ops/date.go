package ops

import (
	"context"
	"net/http"
	"time"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
)

// Date is the desktop's clock, in UTC.
type Date struct {
	ISO        string `json:"iso"`
	UTC        string `json:"utc"`
	Unix       int64  `json:"unix"`
	Components struct {
		Year         int `json:"year"`
		Month        int `json:"month"`
		Day          int `json:"day"`
		Hours        int `json:"hours"`
		Minutes      int `json:"minutes"`
		Seconds      int `json:"seconds"`
		Milliseconds int `json:"milliseconds"`
		DayOfWeek    int `json:"dayOfWeek"` // 0 is Sunday
	} `json:"components"`
}

// GetDate tells the time.
var GetDate = define(Spec{
	Name: "get_date", Title: "Get the date", Description: "Get the current date and time on the user's desktop, in UTC.",
	Route: "GET /api/date", Permission: access.StatusRead, Effect: gate.Reads, Tool: true,
}, func(context.Context, *Env, *gate.Call, *From) (*Date, error) {
	now := time.Now().UTC()
	d := &Date{ISO: now.Format("2006-01-02T15:04:05.000Z"), UTC: now.Format(http.TimeFormat), Unix: now.Unix()}
	c := &d.Components
	c.Year, c.Month, c.Day, c.DayOfWeek = now.Year(), int(now.Month()), now.Day(), int(now.Weekday())
	c.Hours, c.Minutes, c.Seconds, c.Milliseconds = now.Hour(), now.Minute(), now.Second(), now.Nanosecond()/1e6
	return d, nil
})
