package cli

import (
	"net"
	"strings"
	"testing"
)

func TestOnlyTheUsualPortGivesWayWhenItIsBusy(t *testing.T) {
	other, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer other.Close()
	busy := other.Addr().String()

	door, err := openDoor("", busy)
	if err != nil {
		t.Fatal(err)
	}
	defer door.Close()
	if door.url != "http://"+door.Addr().String() || !strings.HasPrefix(door.url, "http://127.0.0.1:") {
		t.Errorf("%s does not lead to %s on loopback", door.url, door.Addr())
	}
	if _, err := openDoor(busy, busy); err == nil || !strings.Contains(err.Error(), "--listen") {
		t.Errorf("a busy address that was asked for: %v", err)
	}
}
