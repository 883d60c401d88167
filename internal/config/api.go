package config

// API configures the operator port.
type API struct {
	Port int `yaml:"port"`
}

func (a *API) defaults()        {}
func (a *API) check(c *checker) {}
