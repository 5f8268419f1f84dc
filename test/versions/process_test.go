package versions

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// process is a running command, which is interrupted when the test ends.
type process struct {
	cmd     *exec.Cmd
	logFile string
}

func start(t *testing.T, cmd *exec.Cmd) *process {
	p := &process{cmd: cmd, logFile: filepath.Join(t.TempDir(), "log")}
	log, err := os.Create(p.logFile)
	must(t, err)
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	must(t, cmd.Start())
	t.Cleanup(func() {
		if p.stop(); t.Failed() {
			log := p.log()
			t.Logf("%s ended its log with:\n%s", filepath.Base(cmd.Path), log[max(len(log)-1000, 0):])
		}
	})
	return p
}

func (p *process) stop() {
	if p.cmd.ProcessState == nil {
		_ = p.cmd.Process.Signal(os.Interrupt)
		_ = p.cmd.Wait()
	}
}

func (p *process) log() string {
	log, _ := os.ReadFile(p.logFile)
	return string(log)
}

func get(url string) ([]byte, error) {
	reply, err := http.Get(url)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if err == nil && reply.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", url, body)
	}
	return body, err
}
