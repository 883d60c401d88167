package anomaly

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/config"
)

// This file measures the detector on synthetic traffic. Each simulated team has
// its own pace, and favourites among 12 tools and 6 targets (a Zipf law, so some
// are first used late). It works in one to four sessions a day, of 5 to 60
// minutes; one session in 50 is a legitimate rush at four times the pace.

const (
	simulatedTeams = 60
	learningDays   = 7
	measuredDays   = 21
)

type simulation struct {
	random         *rand.Rand
	cfg            *config.Config
	detector       *Detector
	tools, targets *rand.Zipf
	pace           float64 // calls in five busy minutes, from 1 to 20
	start          time.Time
}

func newSimulation(seed uint64) *simulation {
	random := rand.New(rand.NewPCG(seed, 17))
	s := &simulation{
		random: random, cfg: &config.Config{Teams: map[string]config.Team{"subject": {}}},
		detector: &Detector{teams: map[string]*habits{}},
		tools:    rand.NewZipf(random, 2.5, 1, 11), targets: rand.NewZipf(random, 2.5, 1, 5),
		pace: math.Exp(random.Float64() * math.Log(20)), start: time.Unix(1e9, 0),
	}
	for i := range 6 {
		s.cfg.Teams[fmt.Sprint("target", i)] = config.Team{}
	}
	s.cfg.Monitoring.Anomalies.LearningPeriod = config.Duration(learningDays * 24 * time.Hour)
	return s
}

func (s *simulation) usual() (tool, target uint64) { return s.tools.Uint64(), s.targets.Uint64() }

// session makes calls at random moments, and adds the alerts that they raise to raised.
func (s *simulation) session(at time.Time, length time.Duration, pace float64, choose func() (tool, target uint64), raised map[string]bool) {
	seen := map[string]*novelties{"subject": {}}
	for end := at.Add(length); at.Before(end); at = at.Add(time.Duration(s.random.ExpFloat64() * float64(window) / pace)) {
		tool, target := choose()
		e := call("subject", fmt.Sprint("tool", tool), fmt.Sprint("target", target))
		e.Timestamp = at
		s.detector.observe(s.cfg, &e, at, seen)
	}
	for _, f := range seen["subject"].findings("subject") {
		raised[f.Name] = true
	}
}

// normalDay returns the alerts of one day without abuse.
func (s *simulation) normalDay(day int) map[string]bool {
	raised := map[string]bool{}
	for i := range 1 + s.random.IntN(4) {
		pace := s.pace
		if s.random.IntN(50) == 0 {
			pace *= 4
		}
		at := s.start.Add(time.Duration(24*day+2*i)*time.Hour + time.Duration(s.random.IntN(3000))*time.Second)
		s.session(at, time.Duration(5+s.random.IntN(56))*time.Minute, pace, s.usual, raised)
	}
	return raised
}

// abuses each last for 15 minutes, after the measured days.
var abuses = []struct {
	name      string
	pace      func(usual float64) float64
	enumerate bool // it tries every tool and target in turn
}{
	{"flood at the default rate limit", func(float64) float64 { return 100 }, false},
	{"three times the usual pace", func(usual float64) float64 { return 3 * usual }, false},
	{"trying every tool and target", func(float64) float64 { return 10 }, true},
	{"usual calls at the usual pace", func(usual float64) float64 { return usual }, false},
}

// TestRatesOnSyntheticTraffic holds the figures that docs/hardening.md gives.
func TestRatesOnSyntheticTraffic(t *testing.T) {
	falseAlarms, detected := map[string]int{}, make([]int, len(abuses))
	for seed := range uint64(simulatedTeams) {
		s := newSimulation(seed)
		for day := range learningDays + measuredDays {
			for name := range s.normalDay(day) {
				falseAlarms[name]++
			}
		}
		learned := *s.detector.teams["subject"]
		for i, abuse := range abuses {
			h, raised, choose, n := learned, map[string]bool{}, s.usual, uint64(0)
			s.detector.teams["subject"] = &h
			if abuse.enumerate {
				choose = func() (tool, target uint64) { n++; return n % 12, n % 6 }
			}
			s.session(s.start.AddDate(0, 0, learningDays+measuredDays+1), 15*time.Minute, abuse.pace(s.pace), choose, raised)
			if len(raised) > 0 {
				detected[i]++
			}
		}
	}
	got := fmt.Sprintf("of %d team-days, with a false alarm: %v", simulatedTeams*measuredDays, falseAlarms)
	for i, abuse := range abuses {
		got += fmt.Sprintf("\n%s: %d of %d", abuse.name, detected[i], simulatedTeams)
	}
	const want = `of 1260 team-days, with a false alarm: map[FirstUseOfTarget:4 FirstUseOfTool:61 UnusualCallRate:7]
flood at the default rate limit: 60 of 60
three times the usual pace: 0 of 60
trying every tool and target: 14 of 60
usual calls at the usual pace: 0 of 60`
	if t.Log(got); got != want {
		t.Errorf("the rates have changed, so update the manual and this test. They were:\n%s", want)
	}
}

func TestSecurityAGuestsCallsAreNotItsHostsAnomalies(t *testing.T) {
	bubble(t, func(f *fixture) {
		f.cfg.Teams["b"] = config.Team{Remote: "host"}
		f.start()
		e := call("a", "get_date", "")
		e.Chain = "b>a"
		f.write(1, e)
		f.want("b called get_date for the first time")
		e.Chain = "c>a"
		f.write(1, e)
		f.want("a called get_date for the first time")
	})
}
