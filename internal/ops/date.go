package ops

import (
	"context"
	"net/http"
	"time"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
)

func getDate(context.Context, *Env, *gate.Call, *wire.From) (*wire.Date, error) {
	now := time.Now().UTC()
	d := &wire.Date{ISO: now.Format("2006-01-02T15:04:05.000Z"), UTC: now.Format(http.TimeFormat), Unix: now.Unix()}
	c := &d.Components
	c.Year, c.Month, c.Day, c.DayOfWeek = now.Year(), int(now.Month()), now.Day(), int(now.Weekday())
	c.Hours, c.Minutes, c.Seconds, c.Milliseconds = now.Hour(), now.Minute(), now.Second(), now.Nanosecond()/1e6
	return d, nil
}
