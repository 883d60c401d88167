//go:build !windows

package console

import "os"

// EnableEscapes does nothing: these terminals always act on escape sequences.
func EnableEscapes(*os.File) {}
