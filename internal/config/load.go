package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
)

// Flags are the values given on the command line, by key. Only a list has more than one.
type Flags map[string][]string

// Load returns the settings and the file that was read, or "" if none was. The file is path, or else the one in
// INQUEST_CONFIG, or else FileName in the home folder if it is there. A variable that is empty counts as unset.
func Load(path string, getenv func(string) string, flags Flags) (Config, string, error) {
	c := defaults()
	path = cmp.Or(path, getenv("INQUEST_CONFIG"))
	optional := path == ""
	if optional {
		if err := c.override(getenv, flags); err != nil {
			return Config{}, "", err
		}
		path, c = filepath.Join(c.Home, FileName), defaults()
	}
	path, err := expand(path)
	if err == nil {
		err = c.readFile(path)
	}
	if optional && errors.Is(err, fs.ErrNotExist) {
		path, err = "", nil
	}
	if err = cmp.Or(err, c.override(getenv, flags), c.validate()); err != nil {
		return Config{}, "", err
	}
	for _, field := range c.paths() {
		if *field, err = expand(*field); err != nil {
			return Config{}, "", err
		}
	}
	return c, path, nil
}

// paths returns the fields that name a file or folder. HEIGHT:HASH does not.
func (c *Config) paths() []*string {
	paths := []*string{&c.Home}
	for i := range c.Names {
		paths = append(paths, &c.Names[i])
	}
	for i, trusted := range c.Trust {
		if height, _, found := strings.Cut(trusted, ":"); !found || strings.Trim(height, "0123456789") != "" {
			paths = append(paths, &c.Trust[i])
		}
	}
	return paths
}

func (c *Config) override(getenv func(string) string, flags Flags) error {
	var problems []error
	for _, s := range c.settings() {
		name, values := s.key, flags[s.key]
		if value := getenv(s.variable()); len(values) == 0 && value != "" {
			if name, values = s.variable(), []string{value}; s.isList() {
				values = split(value)
			}
		}
		if len(values) == 0 {
			continue
		}
		if err := s.set(values...); err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", name, err))
		}
	}
	return errors.Join(problems...)
}
