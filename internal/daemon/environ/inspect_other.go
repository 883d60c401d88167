//go:build !linux && !darwin

package environ

func inspect(int) (parent int, env []string) { return 0, nil }
