package endtoend

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/internal/cli"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testnet"
)

func TestMain(m *testing.M) {
	if os.Getenv("AS_INQUEST") != "" {
		os.Exit(cli.Main())
	}
	os.Exit(m.Run())
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// line is a line of the log, with when it was read.
type line struct {
	Msg, ID, State string
	text           string
	read           time.Time
}

type process struct {
	t     testing.TB
	cmd   *exec.Cmd
	ended chan struct{}

	mu    sync.Mutex
	url   string
	lines []line
}

// launch starts the watch command, and does not wait for it.
func launch(t testing.TB, home string, args ...string) *process {
	t.Helper()
	self, err := os.Executable()
	check(t, err)
	p := &process{t: t, ended: make(chan struct{})}
	p.cmd = exec.Command(self, append([]string{"watch", "--home", home, "--listen", "127.0.0.1:0"}, args...)...)
	p.cmd.Env = append(slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "INQUEST_") }), "AS_INQUEST=1", "INQUEST_LOG_JSON=true")
	output, err := p.cmd.StdoutPipe()
	check(t, err)
	p.cmd.Stderr = p.cmd.Stdout
	check(t, p.cmd.Start())
	go func() {
		defer close(p.ended)
		for lines := bufio.NewScanner(output); lines.Scan(); {
			l := line{text: lines.Text(), read: time.Now()}
			_ = json.Unmarshal(lines.Bytes(), &l) // Not every line is the log's.
			p.mu.Lock()
			if url, found := strings.CutPrefix(l.text, "Serving "); found {
				p.url = url
			}
			p.lines = append(p.lines, l)
			p.mu.Unlock()
		}
		_ = p.cmd.Wait()
	}()
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			t.Logf("the watcher said:\n%s", p.output())
		}
	})
	return p
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	<-p.ended
}

// stop ends it as Ctrl-C does, where a test can.
func (p *process) stop() {
	p.t.Helper()
	if runtime.GOOS == "windows" {
		p.kill()
		return
	}
	check(p.t, p.cmd.Process.Signal(os.Interrupt))
	if <-p.ended; p.cmd.ProcessState.ExitCode() != 0 {
		p.t.Errorf("it ended with %s", p.cmd.ProcessState)
	}
}

// fails wants it to end with status 2 and some words.
func (p *process) fails(words string) {
	p.t.Helper()
	if <-p.ended; p.cmd.ProcessState.ExitCode() != 2 || !strings.Contains(p.output(), words) {
		p.t.Errorf("it ended with %s; want status 2 and %q", p.cmd.ProcessState, words)
	}
}

func (p *process) log() []line {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.lines)
}

func (p *process) output() string {
	var all strings.Builder
	for _, l := range p.log() {
		all.WriteString(l.text + "\n")
	}
	return all.String()
}

func (p *process) address() (url string) {
	p.t.Helper()
	testnet.Wait(p.t, "the watcher to serve", func() bool {
		select {
		case <-p.ended:
			p.t.Fatalf("the watcher has ended with %s", p.cmd.ProcessState)
		default:
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		url = p.url
		return url != ""
	})
	return url
}

func (p *process) send(method, path, token string, body io.Reader) (status int, reply string) {
	p.t.Helper()
	request, err := http.NewRequest(method, p.address()+path, body)
	check(p.t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	check(p.t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	check(p.t, err)
	return response.StatusCode, string(content)
}

func (p *process) get(path string) string {
	p.t.Helper()
	status, reply := p.send(http.MethodGet, path, "", nil)
	if status != http.StatusOK {
		p.t.Fatalf("%s: %d %s", path, status, reply)
	}
	return reply
}

func (p *process) report() (r report.Report) {
	p.t.Helper()
	check(p.t, json.Unmarshal([]byte(p.get("api/v1/report")), &r))
	return r
}

// until waits for the report on the first chain to be as wanted.
func (p *process) until(what string, done func(report.Chain) bool) (c report.Chain) {
	p.t.Helper()
	testnet.Wait(p.t, what, func() bool {
		time.Sleep(50 * time.Millisecond)
		chains := p.report().Chains
		if len(chains) > 0 {
			c = chains[0]
		}
		return len(chains) > 0 && done(c)
	})
	return c
}

func (p *process) reaches(height int64) report.Chain {
	p.t.Helper()
	return p.until("the watcher to reach a height", func(c report.Chain) bool { return c.ToHeight >= height })
}
