package team_test

import (
	"testing"

	"github.com/iris-teams/iris/pkg/team"
)

func TestSecurityAHostThatTellsOfARestoreHoldsOnlyItsOwnQueue(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.send(beta, "work")
		w.send(beta, "deploy")
		first, second, third := w.send(alpha, "one"), w.send(alpha, "two"), w.send(alpha, "three")
		c := h.only()
		w.Detach()
		h.reopen(w)
		c.goDeaf()
		c.reply(first, "ok")
		c.say(`{"type":"command_lifecycle","command_uuid":%q,"state":"completed"}`, second)
		w.ends(second, team.Interrupted, "has had this message before")
		if held := w.Held(); len(held) != 1 || len(held[alpha]) != 1 || held[alpha][0] != third {
			w.t.Fatalf("these are held: %v", held)
		}
	})
}
