package claude

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"
	"strings"
)

// Answer is what a host says to permission requests. "" leaves them all to iris.
type Answer string

// The answers.
const (
	Yes Answer = "yes"
	No  Answer = "no"
)

// Offer is a permission request that the host answers unless iris does so first.
type Offer struct {
	RequestID string
	ToolUseID string
	Tool      string
	Answer    Answer
	Withdrawn bool `json:",omitempty"` // Claude no longer waits for iris
}

// GrantState is what Claude's output has shown of its Grant. It is part of the Progress.
type GrantState struct {
	Answer   Answer  `json:",omitempty"`
	HooksOff bool    `json:",omitempty"` // Claude's settings keep a Grant from working
	Mode     string  `json:",omitempty"` // the permission mode in which Claude started
	Offers   []Offer `json:",omitempty"` // never changed in place
}

// InForce returns what the host answers.
func (g GrantState) InForce() Answer {
	if g.HooksOff {
		return ""
	}
	return g.Answer
}

// AwaitsApproval reports whether Claude has asked for an approval that only iris can give.
func (p Progress) AwaitsApproval() bool {
	return slices.ContainsFunc(p.Requests, func(r request) bool {
		offered := slices.ContainsFunc(p.Grant.Offers, func(o Offer) bool { return o.RequestID == r.ID })
		return r.Hook == "" && r.Answer == nil && (!offered || p.Grant.HooksOff)
	})
}

// The IDs of SetGrant's requests start with these. A response thus explains itself to
// whichever Client reads it, even if iris crashed just after sending the request.
const (
	grantRequest   = "grant:" // then the Answer and a colon
	listingRequest = "hooks:"
)

// SetGrant gives Claude a Grant in place of the one that it has. It does not wait for
// the response, which may be behind a long backlog: Claude takes its input in order, so
// the Grant holds for whatever is sent next. Calls must not overlap.
func (s *Client) SetGrant(ctx context.Context, g Grant) error {
	s.mu.Lock()
	has := s.grantSent == g && (g.Answer != "" || s.grantWasSent || s.grant.Answer == "")
	s.mu.Unlock()
	if has {
		return nil
	}
	apply := controlRequest{Subtype: "apply_flag_settings", Settings: &liveSettings{Hooks: g.hooks()}}
	err := s.write(ctx, requestLine{"control_request", grantRequest + string(g.Answer) + ":" + rand.Text(), apply})
	if err == nil && g.Answer != "" {
		err = s.write(ctx, requestLine{"control_request", listingRequest + rand.Text(), controlRequest{Subtype: "get_hooks_listing"}})
	}
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.grantSent = g
	s.grantWasSent = true
	return nil
}

// noteGrant follows the responses to SetGrant.
func (s *Client) noteGrant(resp controlResponse) {
	if strings.HasPrefix(resp.RequestID, listingRequest) {
		off := !runsGrantHooks(resp)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.grant.HooksOff = off
		return
	}
	rest, isGrant := strings.CutPrefix(resp.RequestID, grantRequest)
	word, _, _ := strings.Cut(rest, ":")
	answer := Answer(word)
	if !isGrant || (answer != Yes && answer != No && answer != "") {
		return
	}
	refusal := resp.refusal("a change to what its host may approve")
	s.mu.Lock()
	if refusal == nil {
		s.grant.Answer = answer
	}
	stuck := s.grant.Answer != answer && s.grant.Answer != ""
	s.mu.Unlock()
	if stuck && s.handlers.GrantStuck != nil {
		s.handlers.GrantStuck(refusal)
	}
}

// runsGrantHooks reads the response to get_hooks_listing.
func runsGrantHooks(resp controlResponse) bool {
	type hook struct {
		Event, Source string
		Disabled      bool
	}
	var listing struct {
		Hooks  []hook
		Policy struct{ DisabledByPolicy, ManagedOnly, AllDisabled bool }
	}
	if json.Unmarshal(resp.Response, &listing) != nil {
		return false
	}
	forbidden := listing.Policy.DisabledByPolicy || listing.Policy.ManagedOnly || listing.Policy.AllDisabled
	return !forbidden && slices.Contains(listing.Hooks, hook{Event: permissionRequest, Source: "flagSettings"})
}

// noteOffer remembers a request, if the host will answer it.
func (s *Client) noteOffer(r request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r.Hook != "" || s.grant.Answer == "" { // even with HooksOff, since a settings file may change
		return
	}
	offers := s.grant.Offers
	latest := offers[max(0, len(offers)+1-2*maxAsked):]
	s.grant.Offers = append(slices.Clone(latest), Offer{RequestID: r.ID, ToolUseID: r.ToolUseID, Tool: r.Tool, Answer: s.grant.Answer})
}

// offerOf returns a request's Offer, or the zero one.
func (s *Client) offerOf(requestID string) Offer {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, o := range s.grant.Offers {
		if o.RequestID == requestID {
			return o
		}
	}
	return Offer{}
}

// takeOffer forgets the first Offer that matches, and returns it.
func (s *Client) takeOffer(match func(Offer) bool) (o Offer, found bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.IndexFunc(s.grant.Offers, match)
	if i < 0 {
		return Offer{}, false
	}
	o = s.grant.Offers[i]
	s.grant.Offers = slices.Delete(slices.Clone(s.grant.Offers), i, i+1)
	return o, true
}

// noteAgreement forgets an Offer that iris has answered as the host would. It no longer
// matters who was first.
func (s *Client) noteAgreement(requestID string, v verdict) {
	s.takeOffer(func(o Offer) bool { return o.RequestID == requestID && (o.Answer == Yes) == (v.Decision == "allow") })
}

// noteWithdrawal takes a request that Claude has withdrawn for one that the host has
// answered. A yes is reported now, since the tool may never end. A no waits for the
// tool's result, since one of the user's hooks may have said yes first.
func (s *Client) noteWithdrawal(requestID string) {
	o, found := s.takeOffer(func(o Offer) bool { return o.RequestID == requestID })
	switch {
	case !found || o.Tool == askQuestion: // to leave a question unanswered decides nothing
	case o.Answer == Yes:
		s.reportHostDecision(o)
	default:
		o.Withdrawn = true
		s.mu.Lock()
		defer s.mu.Unlock()
		s.grant.Offers = append(slices.Clone(s.grant.Offers), o)
	}
}

// closeOffer is called with each tool's result.
func (s *Client) closeOffer(toolUseID string, failed bool) {
	o, found := s.takeOffer(func(o Offer) bool { return o.ToolUseID == toolUseID })
	if found && o.Withdrawn && failed {
		s.reportHostDecision(o)
	}
}

func (s *Client) reportHostDecision(o Offer) {
	if s.handlers.HostDecided != nil {
		s.handlers.HostDecided(o)
	}
}
