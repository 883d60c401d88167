package config

// Audit configures retention and shipping of the audit log.
type Audit struct {
	RetentionDays int `yaml:"retentionDays"`
}

func (a *Audit) defaults()        { a.RetentionDays = 90 }
func (a *Audit) check(c *checker) {}

// Monitoring configures alerts.
type Monitoring struct{}

func (m *Monitoring) defaults()        {}
func (m *Monitoring) check(c *checker) {}
