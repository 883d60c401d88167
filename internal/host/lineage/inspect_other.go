//go:build !linux && !darwin

package lineage

func inspect(int) (p process, running bool) { return process{}, false }
