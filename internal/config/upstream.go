package config

// Upstream is one of the desktop's MCP servers that iris lends to teams.
type Upstream struct{}

func (u *Upstream) defaults()                     {}
func (u *Upstream) check(c *checker, name string) {}
