package config

import "reflect"

// EnableReverseMCP gives a team a door, leaving its rules as they are.
func EnableReverseMCP(path, home, name string) error {
	return editTeam(path, home, name, func(root *node, name string) (*node, error) {
		return root.with(nodeOf(reflect.ValueOf(true)), "teams", name, "enableReverseMcp"), nil
	})
}
