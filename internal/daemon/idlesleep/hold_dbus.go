//go:build !darwin && !windows

package idlesleep

import (
	"context"
	"syscall"

	"github.com/godbus/dbus/v5"
)

// What the desktop shows among the things that keep it awake.
const (
	who = "iris"
	why = "A team is working"
)

const (
	logind        = "org.freedesktop.login1"
	logindPath    = "/org/freedesktop/login1"
	logindManager = logind + ".Manager"
)

// hold asks the desktop, and failing that logind. Neither of logind's locks suits a
// desktop that has its own idle timer. "sleep" also refuses a deliberate suspend. "idle"
// means nothing to GNOME, and keeps KDE from locking the screen.
func hold(ctx context.Context) (release func(), err error) {
	if release, err := askDesktop(ctx); err == nil {
		return release, nil
	}
	return takeIdleLock(ctx)
}

// askDesktop takes a hold that lasts as long as its connection to the session's bus.
func askDesktop(ctx context.Context) (release func(), err error) {
	session, err := connect(ctx, dbus.SessionBusPrivateNoAutoStartup)
	if err != nil {
		return nil, err
	}
	const power = "org.freedesktop.PowerManagement" // KDE and Xfce
	err = session.Object(power, "/org/freedesktop/PowerManagement/Inhibit").
		CallWithContext(ctx, power+".Inhibit.Inhibit", dbus.FlagNoAutoStart, who, why).Err
	if err != nil && hasWeakLocks(ctx) {
		const gnome, noWindow, suspend = "org.gnome.SessionManager", uint32(0), uint32(4)
		err = session.Object(gnome, "/org/gnome/SessionManager").
			CallWithContext(ctx, gnome+".Inhibit", dbus.FlagNoAutoStart, who, noWindow, why, suspend).Err
	}
	if err != nil {
		_ = session.Close()
		return nil, err
	}
	return func() { _ = session.Close() }, nil
}

// hasWeakLocks reports whether logind has locks that don't bind their own user, as it does
// from systemd 257. GNOME passes a hold on to logind as a "sleep" lock, and any other
// kind would make "systemctl suspend" refuse.
func hasWeakLocks(ctx context.Context) bool {
	system, err := connect(ctx, dbus.SystemBusPrivate)
	if err != nil {
		return false
	}
	defer func() { _ = system.Close() }()
	return system.Object(logind, logindPath).
		CallWithContext(ctx, "org.freedesktop.DBus.Properties.Get", dbus.FlagNoAutoStart, logindManager, "BlockWeakInhibited").Err == nil
}

// takeIdleLock takes a lock that lasts while its descriptor is open. Go marks a
// descriptor close-on-exec as it arrives, so no Claude inherits it.
func takeIdleLock(ctx context.Context) (release func(), err error) {
	system, err := connect(ctx, dbus.SystemBusPrivate)
	if err != nil {
		return nil, err
	}
	defer func() { _ = system.Close() }()
	var lock dbus.UnixFD
	err = system.Object(logind, logindPath).
		CallWithContext(ctx, logindManager+".Inhibit", dbus.FlagNoAutoStart, "idle", who, why, "block").Store(&lock)
	if err != nil {
		return nil, err
	}
	return func() { _ = syscall.Close(int(lock)) }, nil
}

// connect returns a connection that outlasts ctx.
func connect(ctx context.Context, dial func(...dbus.ConnOption) (*dbus.Conn, error)) (*dbus.Conn, error) {
	conn, err := dial()
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err = conn.Auth(nil); err == nil {
		err = conn.Hello()
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}
