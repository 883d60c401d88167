package auth

import (
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/base/problem"
)

const (
	maxMetadataPairs = 16
	maxMetadataName  = 64
	maxMetadataValue = 256
)

// Metadata is the user's own notes on an API key, such as its owner. It grants nothing.
type Metadata map[string]string

func (m Metadata) validate() error {
	if len(m) > maxMetadataPairs {
		return problem.New(problem.Invalid, "a key's metadata may have up to %d entries", maxMetadataPairs)
	}
	for name, value := range m {
		if name == "" || len(name) > maxMetadataName || strings.Trim(name, base62+"._-") != "" {
			return problem.New(problem.Invalid, `a name in a key's metadata must be 1 to %d letters, digits, ".", "_" and "-"`, maxMetadataName)
		}
		if len(value) > maxMetadataValue || !utf8.ValidString(value) || (value != "" && !isLabel(value)) {
			return problem.New(problem.Invalid, "the metadata %q must be up to %d bytes of printable text", name, maxMetadataValue)
		}
	}
	return nil
}

// Value implements driver.Valuer.
func (m Metadata) Value() (driver.Value, error) {
	if m == nil {
		return "{}", nil
	}
	text, err := json.Marshal(m)
	return string(text), err
}

// Scan implements sql.Scanner.
func (m *Metadata) Scan(value any) error {
	text, ok := value.(string)
	if !ok {
		return fmt.Errorf("metadata is %T, not text", value)
	}
	return json.Unmarshal([]byte(text), m)
}
