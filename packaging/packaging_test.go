// These tests hold the files of a release to what the program does.
package packaging

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/inquest-bft/inquest/internal/cli"
	"github.com/inquest-bft/inquest/internal/testnet"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"inquest": func() { os.Exit(cli.Main()) }})
}

func read(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// startService runs the unit's command line on the file that the package ships, and returns the address that it serves.
func startService(t *testing.T, environment ...string) string {
	dir := t.TempDir()
	example, err := exec.Command("inquest", "config").Output()
	if err == nil {
		err = os.WriteFile(filepath.Join(dir, "inquest.toml"), example, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	args := strings.Fields(regexp.MustCompile(`(?m)^ExecStart=/usr/bin/inquest (.*)`).FindStringSubmatch(read(t, "inquest.service"))[1])
	for i, arg := range args {
		if strings.HasPrefix(arg, "/") {
			args[i] = filepath.Join(dir, filepath.Base(arg))
		}
	}
	watch := exec.Command("inquest", args...)
	watch.Env, watch.Stderr = append(environment, "INQUEST_LISTEN=127.0.0.1:0"), t.Output()
	stdout, err := watch.StdoutPipe()
	if err == nil {
		err = watch.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = watch.Process.Kill()
		_ = watch.Wait()
	})
	line, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatal(err)
	}
	return regexp.MustCompile(`http://[\d.:]+`).FindString(line)
}

var (
	selector = regexp.MustCompile(`\b((?:inquest|go|process)_\w+)(?:\{(.*?)\})?`)
	matcher  = regexp.MustCompile(`(\w+)=~?"(.*?)"`)
	shown    = regexp.MustCompile(`\{\{ ?(?:\$labels\.)?(\w+) ?\}\}`)
)

// unserved lists the metrics, labels and label values that a query or its caption names and a scrape lacks.
func unserved(query, scrape string) (missing []string) {
	selectors := selector.FindAllStringSubmatch(query, -1)
	for _, s := range selectors {
		series := strings.Join(regexp.MustCompile(`(?m)^`+s[1]+`[{ ].*`).FindAllString(scrape, -1), "\n")
		var wanted []string
		for _, m := range matcher.FindAllStringSubmatch(s[2], -1) {
			for value := range strings.SplitSeq(m[2], "|") {
				if value += `"`; strings.HasPrefix(value, "$") {
					value = ""
				}
				wanted = append(wanted, m[1]+`="`+value)
			}
		}
		for _, m := range shown.FindAllStringSubmatch(query, -1) {
			if m[1] != "instance" { // Prometheus adds it
				wanted = append(wanted, m[1]+`="`)
			}
		}
		for _, words := range append(wanted, s[1]) {
			if !strings.Contains(series, words) {
				missing = append(missing, s[1]+": "+words)
			}
		}
	}
	return missing
}

func TestRulesAndBoardNameOnlyWhatIsServed(t *testing.T) {
	queries := strings.Split(read(t, "prometheus-rules.yml"), "- alert:")[1:]
	var board struct {
		Templating struct{ List []struct{ Query string } }
		Panels     []struct {
			Targets []struct{ Expr, LegendFormat string }
		}
	}
	if err := json.Unmarshal([]byte(read(t, "grafana-dashboard.json")), &board); err != nil || len(board.Panels) == 0 || len(queries) == 0 {
		t.Fatalf("%d rules, %d panels, %v", len(queries), len(board.Panels), err)
	}
	for _, variable := range board.Templating.List {
		queries = append(queries, variable.Query)
	}
	for _, panel := range board.Panels {
		for _, target := range panel.Targets {
			if queries = append(queries, target.Expr+" "+target.LegendFormat); !selector.MatchString(target.Expr) {
				t.Errorf("%s names no metric of the watcher", target.Expr)
			}
		}
	}

	network := testnet.Start(t, testnet.Options{Powers: []int64{10}})
	hook := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer hook.Close()
	address := startService(t, "INQUEST_RPC="+network.Nodes[0].RPC, "INQUEST_ALERTS_WEBHOOK_URL="+hook.URL)
	var scrape string
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(100 * time.Millisecond) {
		response, err := http.Get(address + "/metrics")
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(response.Body)
		response.Body.Close()
		scrape = string(body)
		var missing []string
		for _, query := range queries {
			missing = slices.Concat(missing, unserved(query, scrape))
		}
		if len(missing) == 0 {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("not served:\n%s", strings.Join(missing, "\n"))
		}
	}
	for _, wrong := range []string{"inquest_fork > 0", `inquest_findings{verdict=~"proven|guilty"}`, "inquest_forks {{source}}"} {
		if len(unserved(wrong, scrape)) == 0 {
			t.Errorf("%s passes", wrong)
		}
	}
}
