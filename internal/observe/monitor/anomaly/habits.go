package anomaly

import (
	"slices"
	"time"
)

const (
	// maxKnown bounds the tools, and the targets, remembered for one team.
	maxKnown = 512

	window = 5 * time.Minute
	// A window is a spike when it has spikeFloor calls or more and over
	// spikeFactor times the norm, once minWindows have gone into that norm.
	spikeFloor  = 30
	spikeFactor = 5
	minWindows  = 6
	// normWindows is roughly how many windows the norm looks back.
	normWindows = 100
)

// habits is what is usual for one team. It is stored as JSON.
type habits struct {
	FirstCall time.Time `json:"firstCall"`
	Tools     []string  `json:"tools"`   // oldest first
	Targets   []string  `json:"targets"` // oldest first

	// Norm is the mean number of calls in the team's busy windows. Idle ones are
	// left out: otherwise every morning's first minutes would be a spike.
	Norm    float64 `json:"norm"`
	Windows int     `json:"windows"` // how many went into Norm, up to normWindows

	Window time.Time `json:"window"` // the start of the current one
	Calls  int64     `json:"calls"`  // in it
}

// learn reports whether name is new to known, and adds it. A full list forgets
// its oldest name, so that filling it hides nothing.
func learn(known *[]string, name string) bool {
	if name == "" || slices.Contains(*known, name) {
		return false
	}
	if len(*known) >= maxKnown {
		*known = slices.Delete(*known, 0, 1)
	}
	*known = append(*known, name)
	return true
}

// count adds n calls made at a time, and reports whether its window is a spike.
func (h *habits) count(at time.Time, n int64) bool {
	// A slightly late entry joins the current window. One that is far behind
	// means that the clock was set back.
	if start := at.Truncate(window); start.After(h.Window) || h.Window.Sub(start) > window {
		h.closeWindow()
		h.Window = start
	}
	h.Calls += n
	return h.spiking()
}

func (h *habits) spiking() bool {
	return h.Windows >= minWindows && h.Calls >= spikeFloor && float64(h.Calls) > spikeFactor*h.Norm
}

func (h *habits) closeWindow() {
	if h.Calls == 0 {
		return
	}
	calls := float64(h.Calls)
	if h.spiking() {
		calls = spikeFactor * h.Norm // one flood must not make the next look usual
	}
	h.Windows = min(h.Windows+1, normWindows)
	h.Norm += (calls - h.Norm) / float64(h.Windows)
	h.Calls = 0
}
