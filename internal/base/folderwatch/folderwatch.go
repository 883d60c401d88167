// Package folderwatch reports changes to the files in some folders.
package folderwatch

// Names delivers the name of each file that changes, or "" if the Watcher can't
// tell which one did.
func (w *Watcher) Names() <-chan string { return w.names }
