package idlesleep

import (
	"context"
	"errors"
	"runtime"

	"golang.org/x/sys/windows"
)

var setThreadExecutionState = windows.NewLazySystemDLL("kernel32.dll").NewProc("SetThreadExecutionState")

// hold marks a thread of its own as needing the system.
func hold(context.Context) (release func(), err error) {
	const continuous, systemRequired = 0x80000000, 0x1
	marked := make(chan bool)
	released := make(chan struct{})
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		previous, _, _ := setThreadExecutionState.Call(continuous | systemRequired)
		marked <- previous != 0
		<-released
		_, _, _ = setThreadExecutionState.Call(continuous)
	}()
	if !<-marked {
		close(released)
		return nil, errors.New("SetThreadExecutionState failed")
	}
	return func() { close(released) }, nil
}
