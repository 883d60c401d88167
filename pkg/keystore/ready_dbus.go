//go:build !darwin && !windows

package keystore

import (
	"errors"
	"slices"
	"strings"

	"github.com/godbus/dbus/v5"
)

const (
	secretsBusName  = "org.freedesktop.secrets"
	secretsPath     = "/org/freedesktop/secrets"
	loginCollection = secretsPath + "/collection/login"
)

// keychainReady asks the Secret Service whether go-keyring can use it. Left to
// itself, that library would launch a session bus where there is none, and
// would wait for ever on a locked collection's prompt.
func keychainReady() error {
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
	var locked bool
	if err := conn.Object(secretsBusName, collection).StoreProperty("org.freedesktop.Secret.Collection.Locked", &locked); err != nil {
		return err
	}
	if locked {
		return errors.New("it is locked")
	}
	return nil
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
