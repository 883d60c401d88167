package config

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strings"
	"time"
)

// Settings apply to the whole daemon.
type Settings struct {
	HTTPSPort               int      `yaml:"httpsPort" also:"httpPort"` // 0 is any free port
	Keystore                string   `yaml:"keystore"`
	PKCS11                  PKCS11   `yaml:"pkcs11"`
	TLSCertPath             string   `yaml:"tlsCertPath"`
	TLSKeyPath              string   `yaml:"tlsKeyPath"`
	CountryDatabase         string   `yaml:"countryDatabase"` // an MMDB file, for allowedCountries
	MaxProcesses            int      `yaml:"maxProcesses"`
	MaxQueue                int      `yaml:"maxQueue"`
	IdleTimeout             Duration `yaml:"idleTimeout"`
	BackgroundTimeout       Duration `yaml:"backgroundTimeout"`
	DetachTimeout           Duration `yaml:"detachTimeout"` // 0 ends a Claude with its connection, or the daemon
	SpawnTimeout            Duration `yaml:"spawnTimeout"`
	SessionInitTimeout      Duration `yaml:"sessionInitTimeout"`
	ResponseTimeout         Duration `yaml:"responseTimeout"`
	PermissionTimeout       Duration `yaml:"permissionTimeout"`
	HealthCheckInterval     Duration `yaml:"healthCheckInterval"`
	APIKeyMaxAgeDays        float64  `yaml:"apiKeyMaxAgeDays"`
	TranscriptRetentionDays float64  `yaml:"transcriptRetentionDays"`
	KeepMachineAwake        bool     `yaml:"keepMachineAwake"` // hold off idle sleep while work needs this machine
	LogLevel                string   `yaml:"logLevel"`
	Limits                  Limits   `yaml:"limits"`
	// AllowedExecutables binds every upstream's command. Nil allows any.
	AllowedExecutables []string `yaml:"allowedExecutables"`
}

// Limits bound the size and shape of a request, and the files of messages.
type Limits struct {
	RequestBytes         int `yaml:"requestBytes"`
	OperatorRequestBytes int `yaml:"operatorRequestBytes"`
	Depth                int `yaml:"depth"`
	ArrayLength          int `yaml:"arrayLength"`
	StringLength         int `yaml:"stringLength"`

	FileBytes       int64 `yaml:"fileBytes"`
	FilesPerMessage int   `yaml:"filesPerMessage"`
	HeldFileBytes   int64 `yaml:"heldFileBytes"` // for each sender
	PullBytes       int64 `yaml:"pullBytes"`     // the most that one "job pull" takes
}

const (
	maxPort              = 65535
	defaultDashboardPort = 3100
)

func (s *Settings) defaults() {
	*s = Settings{
		HTTPSPort:               1615,
		Keystore:                "auto",
		MaxProcesses:            10,
		MaxQueue:                100,
		IdleTimeout:             Duration(time.Hour),
		BackgroundTimeout:       Duration(8 * time.Hour),
		DetachTimeout:           Duration(24 * time.Hour),
		SpawnTimeout:            Duration(20 * time.Second),
		SessionInitTimeout:      Duration(30 * time.Second),
		ResponseTimeout:         Duration(2 * time.Minute),
		PermissionTimeout:       Duration(2 * time.Minute),
		HealthCheckInterval:     Duration(30 * time.Second),
		APIKeyMaxAgeDays:        30,
		TranscriptRetentionDays: 30,
		KeepMachineAwake:        true,
		LogLevel:                "info",
		Limits: Limits{
			RequestBytes: 100 << 10, OperatorRequestBytes: 4 << 20, Depth: 10, ArrayLength: 1000, StringLength: 10000,
			FileBytes: 256 << 20, FilesPerMessage: 20, HeldFileBytes: 1 << 30, PullBytes: 4 << 30,
		},
	}
}

func (s *Settings) check(c *checker) {
	if c.has("settings.httpsPort") {
		c.between("settings.httpsPort", s.HTTPSPort, 0, maxPort)
	}
	c.oneOf("settings.keystore", s.Keystore, "auto", "keychain", "file", "pkcs11")
	s.CountryDatabase = c.localPath("settings.countryDatabase", s.CountryDatabase)
	s.PKCS11.check(c, s.Keystore == "pkcs11")
	s.LogLevel = strings.ToLower(s.LogLevel)
	c.oneOf("settings.logLevel", s.LogLevel, "trace", "debug", "info", "warn", "error")
	c.between("settings.maxProcesses", s.MaxProcesses, 1, 10000)
	c.between("settings.maxQueue", s.MaxQueue, 1, 100000)

	c.timeout("settings.idleTimeout", s.IdleTimeout.D())
	c.timeout("settings.backgroundTimeout", s.BackgroundTimeout.D())
	c.detachTimeout("settings.detachTimeout", s.DetachTimeout.D())
	c.timeout("settings.spawnTimeout", s.SpawnTimeout.D())
	c.timeout("settings.sessionInitTimeout", s.SessionInitTimeout.D())
	c.timeout("settings.responseTimeout", s.ResponseTimeout.D())
	c.timeout("settings.permissionTimeout", s.PermissionTimeout.D())
	c.positiveTime("settings.healthCheckInterval", s.HealthCheckInterval.D())

	if s.APIKeyMaxAgeDays < 0 || s.APIKeyMaxAgeDays > maxDays {
		c.fail("settings.apiKeyMaxAgeDays", fmt.Sprintf("use up to %d, or 0 for no rotation", maxDays), "the number of days is out of range")
	} else if s.APIKeyMaxAgeDays == 0 {
		c.notice("settings.apiKeyMaxAgeDays", "team keys never rotate by themselves")
	}
	if s.TranscriptRetentionDays <= 0 || s.TranscriptRetentionDays > maxDays {
		c.fail("settings.transcriptRetentionDays", fmt.Sprintf("use more than 0, up to %d", maxDays), "the number of days is out of range")
	}

	c.between("settings.limits.requestBytes", s.Limits.RequestBytes, 1, 1<<30)
	c.between("settings.limits.operatorRequestBytes", s.Limits.OperatorRequestBytes, 1, 1<<30)
	c.between("settings.limits.depth", s.Limits.Depth, 1, 1000)
	c.between("settings.limits.arrayLength", s.Limits.ArrayLength, 1, 1<<30)
	c.between("settings.limits.stringLength", s.Limits.StringLength, 1, 1<<30)
	c.between("settings.limits.filesPerMessage", s.Limits.FilesPerMessage, 1, 1000)
	c.byteCount("settings.limits.fileBytes", s.Limits.FileBytes)
	c.byteCount("settings.limits.heldFileBytes", s.Limits.HeldFileBytes)
	c.byteCount("settings.limits.pullBytes", s.Limits.PullBytes)

	if (s.TLSCertPath == "") != (s.TLSKeyPath == "") {
		c.fail("settings", "set both or neither; they may name one file", "tlsCertPath and tlsKeyPath go together")
	}
	s.TLSCertPath = cmp.Or(c.localPath("settings.tlsCertPath", s.TLSCertPath), filepath.Join(c.home, "certs", "iris-cert.pem"))
	s.TLSKeyPath = cmp.Or(c.localPath("settings.tlsKeyPath", s.TLSKeyPath), filepath.Join(c.home, "certs", "iris-key.pem"))
}

func (c *checker) byteCount(key string, n int64) {
	if n < 1 {
		c.fail(key, "write a number of bytes, such as 268435456 for 256 MB", "the size must be at least 1")
	}
}

// detachTimeout is counted by the host, in whole seconds.
func (c *checker) detachTimeout(key string, d time.Duration) {
	if d != 0 && d < time.Second {
		c.fail(key, "use a duration such as 24h, or 0 to end a Claude as soon as iris is away", "the time must be 0, or at least 1s")
	}
}
