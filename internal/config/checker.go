package config

import "fmt"

// checker collects what the sections' check methods find. Keys are dotted
// paths from the root, such as "api.auth.strategies[1]".
//
// A section type may have two methods. defaults runs on the zero value before
// the file is decoded over it, for map and list elements too. check runs after
// decoding, and may normalise the value.
type checker struct {
	errors  []finding
	notices []string
}

type finding struct{ key, cause, hint string }

func (c *checker) fail(key, hint, format string, args ...any) {
	c.errors = append(c.errors, finding{key, fmt.Sprintf(format, args...), hint})
}

func (c *checker) notice(key, format string, args ...any) {
	c.notices = append(c.notices, key+": "+fmt.Sprintf(format, args...))
}
