// Package checkout is the desktop's end of "job pull", "job push" and "job new --from". It
// runs the user's git, in the command's own process, and trades packs with the scripts of
// internal/host/commits over a stream.
//
// It uses only git's plumbing. "git fetch" and "git push" would obey the user's settings
// for tags, pruning, submodules, hooks and URLs, would let a host print to the terminal or
// make the repository shallow, and would tell it of every local branch.
//
// Nothing here changes a file or the index. A pull writes one ref, and nothing else writes any.
package checkout
