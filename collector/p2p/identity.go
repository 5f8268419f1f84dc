package p2p

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/libs/tempfile"
)

// Key is our identity on the network. It authenticates connections and signs nothing else.
type Key struct{ private crypto.PrivKey }

// keyFile is CometBFT's node_key.json.
type keyFile struct {
	PrivKey crypto.PrivKey `json:"priv_key"`
}

// NewKey returns a key that is kept nowhere.
func NewKey() Key { return Key{ed25519.GenPrivKey()} }

// LoadKey reads a node key in CometBFT's format. If the file does not exist, it makes one that only its owner can read.
func LoadKey(path string) (Key, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return createKey(path)
	}
	if err != nil {
		return Key{}, fmt.Errorf("reading the node key: %w", err)
	}
	var file keyFile
	err = cmtjson.Unmarshal(data, &file) // Its error is not passed on, since it may quote the key.
	if private, ok := file.PrivKey.(ed25519.PrivKey); err != nil || !ok || len(private) != ed25519.PrivateKeySize {
		return Key{}, fmt.Errorf("%s is not an ed25519 node key: restore it, or move it away to get a new node ID", path)
	}
	return Key{file.PrivKey}, nil
}

func createKey(path string) (Key, error) {
	key := Key{ed25519.GenPrivKey()}
	data, err := cmtjson.Marshal(keyFile{key.private})
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o700)
	}
	if err == nil {
		err = tempfile.WriteFileAtomic(path, data, 0o600)
	}
	if err != nil {
		return Key{}, fmt.Errorf("saving a new node key: %w", err)
	}
	return key, nil
}

// ID returns the node ID by which operators know us, as in unconditional_peer_ids.
func (k Key) ID() string { return idOf(k.private.PubKey()) }

func idOf(key crypto.PubKey) string { return hex.EncodeToString(key.Address()) }

type address struct{ id, hostPort string }

func (a address) String() string { return a.id + "@" + a.hostPort }

// parseAddress does not resolve the host, so that each connection looks it up afresh.
func parseAddress(s string) (address, error) {
	id, hostPort, _ := strings.Cut(strings.TrimPrefix(strings.TrimSpace(s), "tcp://"), "@")
	if raw, err := hex.DecodeString(id); err != nil || len(raw) != crypto.AddressSize {
		// s is not quoted: it may be an RPC URL with a password in it, given to the wrong flag.
		return address{}, errors.New("a peer is ID@HOST:PORT, where ID is the 40 hex digits that " +
			"`cometbft show-node-id` prints and that /status gives as node_info.id")
	}
	host, port, err := net.SplitHostPort(hostPort)
	if number, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || number == 0 || host == "" {
		return address{}, fmt.Errorf("peer %s needs @HOST:PORT after its ID, with the node's p2p port (often 26656)", id)
	}
	return address{id: strings.ToLower(id), hostPort: hostPort}, nil
}
