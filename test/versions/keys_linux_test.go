package versions

import (
	"path/filepath"
	"syscall"
	"testing"

	"github.com/inquest-bft/inquest/internal/testnet"
)

// watchOpens asks the kernel to note whether any process opens a file.
func watchOpens(t *testing.T, path string) (opened func() bool) {
	events, err := syscall.InotifyInit1(syscall.IN_NONBLOCK | syscall.IN_CLOEXEC)
	must(t, err)
	t.Cleanup(func() { _ = syscall.Close(events) })
	_, err = syscall.InotifyAddWatch(events, path, syscall.IN_OPEN)
	must(t, err)
	return func() bool {
		size, _ := syscall.Read(events, make([]byte, 4096))
		return size > 0
	}
}

func TestPrivateKeysAreNeverOpened(t *testing.T) {
	t.Parallel()
	node := testnet.Start(t, testnet.Options{Powers: []int64{10}}).Nodes[0]
	node.WaitHeight(3)
	node.Stop()
	opened := map[string]func() bool{}
	for _, name := range []string{"genesis.json", "priv_validator_key.json", "node_key.json"} {
		opened[name] = watchOpens(t, filepath.Join(node.Home, "config", name))
	}
	for _, command := range []string{"analyze", "replay"} {
		inquest(t, 0, command, node.Home)
		for name, wasOpened := range opened {
			if got := wasOpened(); got != (name == "genesis.json") {
				t.Errorf("%s opened %s: %v", command, name, got)
			}
		}
	}
}
