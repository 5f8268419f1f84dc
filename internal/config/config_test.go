package config

import (
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

type env map[string]string

func (e env) get(name string) string { return e[name] }

func write(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), FileName)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func mustLoad(t *testing.T, path string, variables env, flags Flags) Config {
	t.Helper()
	c, _, err := Load(path, variables.get, flags)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestTheExampleHasEveryKeyAndChangesNothing(t *testing.T) {
	home := Flags{"home": {t.TempDir()}}
	if got, want := mustLoad(t, write(t, Example()), nil, home), mustLoad(t, "", nil, home); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	uncommented := regexp.MustCompile(`(?m)^# (\w+ = )`).ReplaceAllString(Example(), "$1")
	c := mustLoad(t, write(t, uncommented), nil, home)
	var table string
	var shown []string
	for _, match := range regexp.MustCompile(`(?m)^(?:\[(.+)\]|(\w+) = )`).FindAllStringSubmatch(uncommented, -1) {
		if match[1] != "" {
			table = match[1] + "."
		} else {
			shown = append(shown, table+match[2])
		}
	}
	for _, s := range c.settings() {
		if !slices.Contains(shown, s.key) {
			t.Errorf("the example lacks %s", s.key)
		}
	}
	d := defaults()
	if c.Listen != d.Listen || c.SubmitDelay != d.SubmitDelay || c.HaltAfter != d.HaltAfter || c.Store.MaxSize != d.Store.MaxSize || c.API.MaxUpload != d.API.MaxUpload {
		t.Errorf("the example shows other defaults: %+v", c)
	}
}

func TestFlagsOverTheEnvironmentOverTheFile(t *testing.T) {
	path := write(t, "rpc = ['file']\npeers = ['file']\nfrom = 1\nrate = 5\nsubmit = true\nnames = ['n.csv']\ntrust = ['5:AB', 't.json']\n"+
		"[store]\nkeep_for = '21d'\nmax_size = '1.5 GB'\n")
	c := mustLoad(t, "", env{
		"INQUEST_HOME": filepath.Dir(path), "INQUEST_RPC": "env", "INQUEST_PEERS": "a, b", "INQUEST_FROM": "2", "INQUEST_STORE_KEEP_BLOCKS": "0",
		"INQUEST_ALERTS_SLACK_URL": "https://example.org/x", "INQUEST_ALERTS_SLACK_MIN_SEVERITY": "critical", "INQUEST_LOG_LEVEL": "warn",
	}, Flags{"rpc": {"flag,1", "flag2"}, "submit": {"false"}})
	beside := func(name string) string { return filepath.Join(filepath.Dir(path), name) }
	got := []any{c.RPC, c.Peers, c.From, c.Rate, c.Submit, c.Names, c.Trust, *c.Store.KeepBlocks, c.Store.KeepFor.Duration, c.Store.MaxSize.Bytes,
		c.Alerts.Slack.URL, c.Alerts.Slack.MinSeverity.String(), c.Log.Level}
	want := []any{[]string{"flag,1", "flag2"}, []string{"a", "b"}, int64(2), 5.0, false, []string{beside("n.csv")}, []string{"5:AB", beside("t.json")}, int64(0),
		21 * 24 * time.Hour, int64(1.5e9), "https://example.org/x", "critical", slog.LevelWarn}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func TestFilesFromWindowsEditors(t *testing.T) {
	const content = "\ufeffhome = '/é'\r\nfrom = 7\r\n"
	var little, big []byte
	for _, unit := range utf16.Encode([]rune(content)) {
		little, big = append(little, byte(unit), byte(unit>>8)), append(big, byte(unit>>8), byte(unit))
	}
	for _, encoded := range []string{content, string(little), string(big)} {
		if c := mustLoad(t, write(t, encoded), nil, nil); c.From != 7 || !strings.HasSuffix(c.Home, "é") {
			t.Errorf("%q gives %+v", encoded, c)
		}
	}
}

func TestMistakesAreNamedAndSecretsAreNot(t *testing.T) {
	for content, want := range map[string]string{
		"\nrcp = ['SECRET']\nlisen = ''":         `line 3: unknown key "lisen"; 'inquest config' prints all keys`,
		"peer = ['SECRET']":                      "you may mean peers, above the first table",
		"[log]\nsubmit = true":                   `unknown key "log.submit"; you may mean submit, above`,
		"max-size = '1 GB'":                      "you may mean max_size under [store]",
		"[alerts.slak]\nurl = 'SECRET'":          `unknown key "alerts.slak"`,
		"rpc = 'https://u:SECRET@host'":          "line 1: rpc must be a list",
		"[api]\ntoken = SECRET":                  "line 2",
		"[api]\ntoken = 'SECRET'":                "api.token must have 16 characters",
		"[store]\nkeep_for = 60":                 "store.keep_for: it must be a duration",
		"submit = 'yes'":                         "submit must be true or false",
		"submit = true":                          "add --rpc",
		"halt_after = 60":                        "such as \"90s\"",
		"[store]\nmax_size = 'lots'":             "such as \"500 MB\"",
		"[store]\nmax_size = 20":                 "16 MiB",
		"[store]\nkeep_blocks = -1":              "keep_blocks cannot be negative",
		"rules = 'new'":                          "rules: ",
		"listen = '8657'":                        "listen must be HOST:PORT",
		"rate = nan":                             "rate must be",
		"from = 1\nfrom = 2":                     "from is already defined",
		"[alerts.slack]\nurl = 'hooks/SECRET'":   "alerts.slack.url must be a URL",
		"[alerts.slack]\nmin_severity = 'grave'": "a severity is",
	} {
		_, _, err := Load(write(t, content), env{}.get, nil)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%q: got %v, want %s", content, err, want)
		}
	}
	if _, _, err := Load("", env{"INQUEST_SUBMIT": "yes"}.get, nil); err == nil || err.Error() != "INQUEST_SUBMIT: it must be true or false" {
		t.Errorf("got %v", err)
	}
	if _, _, err := Load("", env{"INQUEST_CONFIG": "missing.toml"}.get, nil); err == nil || !strings.Contains(err.Error(), "missing.toml") {
		t.Errorf("got %v", err)
	}
}
