//go:build !darwin && !windows

package attention

import (
	"context"

	"github.com/godbus/dbus/v5"
)

// Show puts a notice on the desktop, through the session's notification
// service. It fails where there is no desktop, and starts no bus.
func Show(ctx context.Context, n Notice) error {
	conn, err := dbus.SessionBusPrivateNoAutoStartup(dbus.WithContext(ctx))
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	if err := conn.Auth(nil); err != nil {
		return err
	}
	if err := conn.Hello(); err != nil {
		return err
	}
	const service, replacesNone, usualTime = "org.freedesktop.Notifications", uint32(0), int32(-1)
	return conn.Object(service, "/org/freedesktop/Notifications").CallWithContext(ctx, service+".Notify", 0,
		"iris", replacesNone, "dialog-information", "iris", n.Text, []string{}, map[string]dbus.Variant{}, usualTime).Err
}
