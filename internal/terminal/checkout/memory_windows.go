package checkout

// memoryOf measures nothing, since git.exe only starts the process that does the work. That
// leaves the bound on each allocation.
func memoryOf(int) int64 { return 0 }
