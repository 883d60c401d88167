// Package gitfacts has what a host's repository and the desktop's tell each other of themselves.
package gitfacts

import "strings"

// State is what a host says of a folder. Its ids are well formed, and its text is safe
// for a terminal. Nothing else about it has been checked.
type State struct {
	Format  string `json:"format"`           // sha1 or sha256
	Head    string `json:"head,omitempty"`   // "" before the first commit
	Branch  string `json:"branch,omitempty"` // "" if HEAD is detached
	Shallow bool   `json:"shallow,omitempty"`
	Partial bool   `json:"partial,omitempty"`

	// Only a pull has these. Work is the commit of the uncommitted work, or else Head.
	Work    string   `json:"work,omitempty"`
	Tree    string   `json:"tree,omitempty"`    // of Work
	LeftOut []string `json:"leftOut,omitempty"` // work that Work does not hold
	Notes   []string `json:"notes,omitempty"`

	Unfinished string `json:"unfinished,omitempty"` // what git is in the middle of, such as "rebase"
	Pointers   bool   `json:"pointers,omitempty"`   // LeftOut has the content of Git LFS files
}

// Receiver describes the repository that pulls.
type Receiver struct {
	Have    string `json:"have,omitempty" jsonschema:"For git-pull: commits that you have, each as the first 16 digits of its id, with commas between. A colon after one stands for its tree."`
	Partial bool   `json:"partial,omitempty" jsonschema:"For git-pull: yours is a partial clone, so no delta may build on a file that is not sent."`
}

// IsID reports whether s is the full id of a git object.
func IsID(s string) bool {
	return (len(s) == 40 || len(s) == 64) && strings.Trim(s, "0123456789abcdef") == ""
}
