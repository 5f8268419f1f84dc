package config

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Duration is a length of time with its unit. It is a struct so that the TOML decoder cannot take a bare number for
// nanoseconds.
type Duration struct{ time.Duration }

var daysForm = regexp.MustCompile(`^(\d{1,4})d$`)

// UnmarshalText reads what time.ParseDuration does, and whole days.
func (d *Duration) UnmarshalText(text []byte) (err error) {
	if days := daysForm.FindSubmatch(text); days != nil {
		d.Duration, err = time.ParseDuration(string(days[1]) + "h")
		d.Duration *= 24
		return err
	}
	if d.Duration, err = time.ParseDuration(string(text)); err != nil || d.Duration < 0 {
		return errors.New(`it must be a duration such as "90s", "12h" or "21d"`)
	}
	return nil
}

// Size is a number of bytes.
type Size struct{ Bytes int64 }

var (
	sizeForm  = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([a-z]*)$`)
	sizeUnits = map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	}
)

// UnmarshalText reads a number with a decimal or a binary unit.
func (s *Size) UnmarshalText(text []byte) error {
	if parts := sizeForm.FindStringSubmatch(strings.ToLower(string(text))); parts != nil {
		number, err := strconv.ParseFloat(parts[1], 64)
		if unit, known := sizeUnits[parts[2]]; err == nil && known && number*unit < math.MaxInt64/2 {
			s.Bytes = int64(number * unit)
			return nil
		}
	}
	return errors.New(`it must be a size such as "500 MB" or "20 GiB"`)
}
