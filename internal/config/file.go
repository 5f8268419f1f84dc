package config

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/inquest-bft/inquest/internal/alert"
	"github.com/inquest-bft/inquest/internal/textfile"
)

const maxFileSize = 1 << 20

//go:embed example.toml
var example string

// Example returns a file that has every key, commented out.
func Example() string { return strings.ReplaceAll(example, "\r\n", "\n") + "\n" + alert.ExampleConfig }

// readFile takes a path in the file from the file's own folder, so that it means the same wherever Inquest is started.
func (c *Config) readFile(path string) error {
	content, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return fmt.Errorf("cannot read the configuration: %w", err)
	}
	// Pasting from a web page brings no-break spaces, which nobody can see and no setting wants.
	content = bytes.ReplaceAll(content, []byte("\u00A0"), []byte(" "))
	if err := toml.NewDecoder(bytes.NewReader(content)).DisallowUnknownFields().Decode(c); err != nil {
		return c.explain(path, content, err)
	}
	for _, field := range c.paths() {
		if *field != "" && !filepath.IsAbs(*field) && !isInUserHome(*field) {
			*field = filepath.Join(filepath.Dir(path), *field)
		}
	}
	return nil
}

// explain gives lines by their numbers, since their text may be secret.
func (c *Config) explain(path string, content []byte, err error) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		var problems []error
		for _, e := range unknown.Errors {
			line, _ := e.Position()
			problems = append(problems, fmt.Errorf("%s, line %d: unknown key %q; %s", path, line, strings.Join(e.Key(), "."), c.hint(e.Key())))
		}
		return errors.Join(problems...)
	}
	if key, why := misfit(content); why != nil {
		return fmt.Errorf("%s: %s: %w", path, key, why)
	}
	bad, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("%s: %w", path, err)
	}
	line, _ := bad.Position()
	why := strings.TrimPrefix(bad.Error(), "toml: ")
	for _, s := range c.settings() {
		if s.key == strings.Join(bad.Key(), ".") && strings.Contains(why, "cannot ") {
			why = fmt.Sprintf("%s must be %s", s.key, s.form())
		}
	}
	return fmt.Errorf("%s, line %d: %s", path, line, why)
}

// misfit returns the first key with a value that its unit refuses. The decoder names neither its key nor its line.
func misfit(content []byte) (key string, why error) {
	var file map[string]any
	_ = toml.Unmarshal(content, &file) // What is no TOML has no keys.
	for _, s := range new(Config).settings() {
		value := any(file)
		for name := range strings.SplitSeq(s.key, ".") {
			table, _ := value.(map[string]any)
			value = table[name]
		}
		if hasUnit := s.field.Kind() == reflect.Struct || s.field.Type().Implements(textType); hasUnit && value != nil {
			if why := s.set(fmt.Sprint(value)); why != nil {
				return s.key, why
			}
		}
	}
	return "", nil
}

// hint catches the commonest slips: a key under the wrong table, and a flag's spelling.
func (c *Config) hint(key toml.Key) string {
	name := strings.ReplaceAll(key[len(key)-1], "-", "_")
	var meant []string
	for _, s := range c.settings() {
		switch last := s.key[strings.LastIndex(s.key, ".")+1:]; {
		case last != name && last != name+"s":
		case last == s.key:
			meant = append(meant, last+", above the first table")
		default:
			meant = append(meant, fmt.Sprintf("%s under [%s]", last, strings.TrimSuffix(s.key, "."+last)))
		}
	}
	if len(meant) == 1 {
		return "you may mean " + meant[0]
	}
	return "'inquest config' prints all keys"
}

func (s setting) form() string {
	switch kind := s.field.Kind(); {
	case s.isList():
		return `a list of texts, such as ["a", "b"]`
	case kind == reflect.Bool:
		return "true or false"
	case kind == reflect.Float64:
		return "a number"
	case kind == reflect.Int64 || s.field.Type() == reflect.TypeFor[*int64]():
		return "a whole number"
	}
	return "text in quotes"
}
