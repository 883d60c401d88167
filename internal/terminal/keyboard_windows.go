package terminal

import "os"

// keyboardPath opens the console that this process is attached to.
const keyboardPath = "CONIN$"

// inForeground is always true: Windows has no job control.
func inForeground(*os.File) bool { return true }
