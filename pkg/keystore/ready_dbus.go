//go:build !darwin && !windows

package keystore

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"

	"github.com/iris-teams/iris/internal/base/waits"
)

const (
	secretsBusName  = "org.freedesktop.secrets"
	secretsPath     = "/org/freedesktop/secrets"
	loginCollection = secretsPath + "/collection/login"
)

// keychainReady asks the Secret Service whether go-keyring can use it. Left to
// itself, that library would launch a session bus where there is none, and
// would wait for ever on a locked collection's prompt.
func keychainReady() error { return withCollection(checkUnlocked) }

func withCollection(f func(*dbus.Conn, dbus.ObjectPath) error) error {
	conn, err := dbus.SessionBusPrivateNoAutoStartup()
	if err != nil {
		return errNoKeychain
	}
	defer func() { _ = conn.Close() }()
	if conn.Auth(nil) != nil || conn.Hello() != nil {
		return errNoKeychain
	}
	collection, err := findCollection(conn.Object(secretsBusName, secretsPath))
	if err != nil {
		return err
	}
	return f(conn, collection)
}

func checkUnlocked(conn *dbus.Conn, collection dbus.ObjectPath) error {
	var locked bool
	if err := conn.Object(secretsBusName, collection).StoreProperty("org.freedesktop.Secret.Collection.Locked", &locked); err != nil {
		return err
	}
	if locked {
		return errLocked
	}
	return nil
}

// unlockKeychain has the Secret Service ask its owner to unlock it.
func unlockKeychain() error {
	return withCollection(func(conn *dbus.Conn, collection dbus.ObjectPath) error {
		var unlocked []dbus.ObjectPath
		var prompt dbus.ObjectPath
		err := conn.Object(secretsBusName, secretsPath).
			Call("org.freedesktop.Secret.Service.Unlock", 0, []dbus.ObjectPath{collection}).Store(&unlocked, &prompt)
		if err == nil && prompt != "/" {
			showPrompt(conn, prompt, func() bool { return errors.Is(checkUnlocked(conn, collection), errLocked) })
		}
		return checkUnlocked(conn, collection)
	})
}

// showPrompt returns when the prompt has been answered, has failed, or is no
// longer needed. Closing conn takes it off the screen.
func showPrompt(conn *dbus.Conn, prompt dbus.ObjectPath, needed func() bool) {
	const promptInterface = "org.freedesktop.Secret.Prompt"
	signals := make(chan *dbus.Signal, 8)
	conn.Signal(signals)
	if conn.AddMatchSignal(dbus.WithMatchObjectPath(prompt), dbus.WithMatchInterface(promptInterface)) != nil ||
		conn.Object(secretsBusName, prompt).Call(promptInterface+".Prompt", 0, "").Err != nil {
		return
	}
	for deadline := time.Now().Add(waits.Longest); time.Now().Before(deadline) && needed(); {
		select {
		case signal, open := <-signals:
			if !open || signal.Name == promptInterface+".Completed" {
				return
			}
		case <-time.After(time.Second): // it may be unlocked in another way
		}
	}
}

// findCollection picks what go-keyring will: "login", else the default.
func findCollection(secrets dbus.BusObject) (dbus.ObjectPath, error) {
	var all []dbus.ObjectPath
	if err := secrets.StoreProperty("org.freedesktop.Secret.Service.Collections", &all); err != nil {
		if e, ok := errors.AsType[dbus.Error](err); ok && meansNoService(e.Name) {
			return "", errNoKeychain
		}
		return "", err
	}
	if slices.Contains(all, loginCollection) {
		return loginCollection, nil
	}
	var path dbus.ObjectPath
	if err := secrets.Call("org.freedesktop.Secret.Service.ReadAlias", 0, "default").Store(&path); err != nil {
		return "", err
	}
	if path == "/" { // a server that has the program, but where nobody ever made a keyring
		return "", errNoKeychain
	}
	return path, nil
}

func meansNoService(errorName string) bool {
	name := strings.TrimPrefix(errorName, "org.freedesktop.DBus.Error.")
	return name == "ServiceUnknown" || name == "NameHasNoOwner" || strings.HasPrefix(name, "Spawn.")
}
