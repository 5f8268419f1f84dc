// Package config is the watcher's settings: defaults, then one TOML file, then the environment, then flags. No error
// quotes a value that may be secret.
package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/internal/alert"
)

// Config has a field for each key. example.toml says what each is for.
type Config struct {
	RPC         []string `toml:"rpc"`
	Peers       []string `toml:"peers"`
	Home        string   `toml:"home"`
	Listen      string   `toml:"listen"`
	From        int64    `toml:"from"`
	Rate        float64  `toml:"rate"`
	NoSubscribe bool     `toml:"no_subscribe"`
	Rules       string   `toml:"rules"`
	Trust       []string `toml:"trust"`
	Names       []string `toml:"names"`
	Submit      bool     `toml:"submit"`
	SubmitDelay Duration `toml:"submit_delay"`
	HaltAfter   Duration `toml:"halt_after"`
	LostAfter   Duration `toml:"lost_after"`

	API    API          `toml:"api"`
	Store  Store        `toml:"store"`
	Log    Log          `toml:"log"`
	Alerts alert.Config `toml:"alerts"`
}

// API is the [api] table.
type API struct {
	Token     string   `toml:"token"`
	Hosts     []string `toml:"hosts"`
	NoUploads bool     `toml:"no_uploads"`
	MaxUpload Size     `toml:"max_upload"`
}

// Store is the [store] table. A limit that is nil is the chain's own evidence age.
type Store struct {
	KeepBlocks *int64    `toml:"keep_blocks"`
	KeepFor    *Duration `toml:"keep_for"`
	MaxSize    Size      `toml:"max_size"`
}

// Log is the [log] table.
type Log struct {
	Level slog.Level `toml:"level"`
	JSON  bool       `toml:"json"`
}

// The defaults that help texts name.
const (
	DefaultHome   = "~/.inquest"
	DefaultListen = "127.0.0.1:8657"
	// FileName is the file that is read from the home folder if no other is named.
	FileName = "inquest.toml"
)

const (
	shortestToken = 16
	smallestStore = 16 << 20
)

func defaults() Config {
	return Config{
		Home: DefaultHome, Listen: DefaultListen, Rules: string(consensus.Auto),
		SubmitDelay: Duration{5 * time.Second}, HaltAfter: Duration{time.Minute}, LostAfter: Duration{time.Minute},
		API: API{MaxUpload: Size{64 << 20}}, Store: Store{MaxSize: Size{20 << 30}},
	}
}

// validate names every key that is wrong. Addresses of nodes are left to the collectors.
func (c *Config) validate() error {
	var problems []error
	check := func(wrong bool, problem string) {
		if wrong {
			problems = append(problems, errors.New(problem))
		}
	}
	if _, err := consensus.ParseRules(c.Rules); err != nil {
		problems = append(problems, fmt.Errorf("rules: %w", err))
	}
	_, port, err := net.SplitHostPort(c.Listen)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	check(err != nil, fmt.Sprintf("listen must be HOST:PORT, such as %s", DefaultListen))
	check(c.Home == "", "home must name a folder")
	check(c.From < 0, "from must be a height of 1 or more")
	check(!(c.Rate >= 0), "rate must be a number of requests a second, above 0")
	check(c.Submit && len(c.RPC) == 0, "submit needs a node to send evidence to; add --rpc")
	check(c.HaltAfter.Duration < time.Second, "halt_after must be a second or more")
	check(c.LostAfter.Duration < time.Second, "lost_after must be a second or more")
	check(c.API.Token != "" && len(c.API.Token) < shortestToken, fmt.Sprintf("api.token must have %d characters or more", shortestToken))
	check(c.API.MaxUpload.Bytes == 0, "api.max_upload must be above 0; to take no uploads, set api.no_uploads")
	check(c.Store.KeepBlocks != nil && *c.Store.KeepBlocks < 0, "store.keep_blocks cannot be negative")
	check(c.Store.MaxSize.Bytes != 0 && c.Store.MaxSize.Bytes < smallestStore, `store.max_size must be "16 MiB" or more, or "0" for no cap`)
	return errors.Join(append(problems, c.Alerts.Validate())...)
}

// expand replaces a leading ~, which a shell does not do in a file or after "=".
func expand(path string) (string, error) {
	if !isInUserHome(path) {
		return path, nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("cannot tell where %s is (%w); give a full path, as with --home", path, err)
	}
	return filepath.Join(home, path[1:]), nil
}

func isInUserHome(path string) bool {
	return path == "~" || len(path) > 1 && path[0] == '~' && os.IsPathSeparator(path[1])
}
