package claude

import (
	"context"
	_ "embed"
	"slices"
)

//go:embed guest_plugin.js
var guestModule string

// These two are also written in guest_plugin.js.
const (
	guestCommand = "iris-guest"
	adviceMark   = "[iris] "
)

// GuestPlugin returns, by their paths, the files of the plugin that keeps what the
// user's hooks print from a guest. Claude has no setting for that.
func GuestPlugin() map[string]string { return pluginFiles("iris-guest", guestModule) }

// ErrHooksExposed is a guest's Claude that would show it what the user's hooks print.
var ErrHooksExposed error = &hinted{
	"claude did not load the plugin that keeps the output of your hooks from a guest",
	"check for disableSideloadFlags in its managed settings; or remove those hooks, or list the caller in the team's trustedCallers",
}

// CheckGuest returns ErrHooksExposed if the user has hooks and the GuestPlugin is not
// in force. info is the outcome of BeginInitialize.
func (s *Client) CheckGuest(ctx context.Context, info Info) error {
	if info.hasGuestPlugin {
		return nil
	}
	type hook struct {
		Source   string
		Disabled bool
	}
	var listing struct{ Hooks []hook }
	if err := s.query(ctx, controlRequest{Subtype: "get_hooks_listing"}, &listing); err != nil {
		return err
	}
	if slices.ContainsFunc(listing.Hooks, func(h hook) bool { return !h.Disabled && h.Source != "policySettings" }) {
		return ErrHooksExposed
	}
	return nil
}
