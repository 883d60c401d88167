package console

import (
	"os"

	"golang.org/x/sys/windows"
)

// EnableEscapes makes a Windows console act on escape sequences.
func EnableEscapes(out *os.File) {
	var mode uint32
	if handle := windows.Handle(out.Fd()); windows.GetConsoleMode(handle, &mode) == nil {
		_ = windows.SetConsoleMode(handle, mode|windows.ENABLE_VIRTUAL_TERMINAL_PROCESSING)
	}
}
