package p2p

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/libs/protoio"
	"github.com/cometbft/cometbft/p2p/conn"
	cmtcons "github.com/cometbft/cometbft/proto/tendermint/consensus"
	cmtp2p "github.com/cometbft/cometbft/proto/tendermint/p2p"
	cmttypes "github.com/cometbft/cometbft/types"
)

const (
	stateChannel    = 0x20
	dataChannel     = 0x21
	voteChannel     = 0x22
	voteBitsChannel = 0x23
	evidenceChannel = 0x38
)

// channels must include the data channel: a node that cannot send a proposal tries again without a pause.
var channels = []byte{stateChannel, dataChannel, voteChannel, voteBitsChannel, evidenceChannel}

const (
	handshakeTimeout = 20 * time.Second
	// The next three are CometBFT's own limits.
	maxNodeInfoBytes = 10240
	maxMessageBytes  = 1 << 20
	bytesPerSecond   = 5_120_000
	// maxPacketBytes is far above the default, which some chains raise.
	maxPacketBytes = 128 << 10
)

// link is an authenticated connection to a node.
type link struct {
	node     cmtp2p.DefaultNodeInfo
	mux      *conn.MConnection
	received chan frame
	failed   chan error
	closed   chan struct{}
}

type frame struct {
	channel byte
	data    []byte
}

func dial(ctx context.Context, to address, key Key, chainID string) (*link, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	tcp, err := new(net.Dialer).DialContext(ctx, "tcp", to.hostPort)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = tcp.Close() })()

	l := &link{received: make(chan frame), failed: make(chan error, 1), closed: make(chan struct{})}
	secret, err := authenticate(tcp, to, key)
	if err == nil {
		l.node, err = introduce(secret, key, chainID)
	}
	if err == nil {
		err = l.start(secret)
	}
	if err != nil {
		_ = tcp.Close()
		return nil, err
	}
	return l, nil
}

func authenticate(tcp net.Conn, to address, key Key) (*conn.SecretConnection, error) {
	secret, err := conn.MakeSecretConnection(tcp, key.private)
	if err != nil {
		return nil, fmt.Errorf("no p2p handshake (%w): check that this is the node's p2p port, not its RPC port, "+
			"and that the node has no other peer from this IP address", err)
	}
	if id := idOf(secret.RemotePubKey()); id != to.id {
		return nil, fmt.Errorf("the node at %s has the ID %s: correct the ID if you trust that node", to.hostPort, id)
	}
	return secret, nil
}

// introduce reads the node's description before it sends ours, so that ours can name the node's chain and protocol.
func introduce(secret net.Conn, key Key, chainID string) (cmtp2p.DefaultNodeInfo, error) {
	var node cmtp2p.DefaultNodeInfo
	if _, err := protoio.NewDelimitedReader(secret, maxNodeInfoBytes).ReadMsg(&node); err != nil {
		return node, fmt.Errorf("reading the node's description: %w", err)
	}
	switch {
	case node.Network == "" || len(node.Network) > cmttypes.MaxChainIDLen:
		return node, errors.New("the node names no valid chain ID")
	case chainID != "" && node.Network != chainID:
		return node, fmt.Errorf("the node is on chain %q, not %q", node.Network, chainID)
	case !bytes.Contains(node.Channels, []byte{voteChannel}):
		return node, errors.New("the node does not gossip votes: give a full node, not a seed")
	}
	_, err := protoio.NewDelimitedWriter(secret).WriteMsg(&cmtp2p.DefaultNodeInfo{
		ProtocolVersion: node.ProtocolVersion, Network: node.Network, DefaultNodeID: key.ID(),
		Moniker: "inquest", Version: "inquest", Channels: channels,
		ListenAddr: "0.0.0.0:0", // No address book takes this, so nobody is told to dial us.
	})
	return node, err
}

func (l *link) start(secret net.Conn) error {
	var descriptors []*conn.ChannelDescriptor
	for _, id := range channels {
		descriptors = append(descriptors,
			&conn.ChannelDescriptor{ID: id, Priority: 1, SendQueueCapacity: 100, RecvMessageCapacity: maxMessageBytes})
	}
	config := conn.DefaultMConnConfig()
	config.RecvRate, config.MaxPacketMsgPayloadSize, config.FlushThrottle = bytesPerSecond, maxPacketBytes, time.Millisecond
	receive := func(channel byte, data []byte) {
		select {
		case l.received <- frame{channel, bytes.Clone(data)}:
		case <-l.closed:
		}
	}
	fail := func(reason any) { l.failed <- fmt.Errorf("the connection ended: %v", reason) }
	l.mux = conn.NewMConnectionWithConfig(secret, descriptors, receive, fail, config)
	l.mux.SetLogger(log.NewNopLogger())
	return l.mux.Start()
}

func (l *link) send(channel byte, message *cmtcons.Message) error {
	data, err := message.Marshal()
	if err == nil && !l.mux.TrySend(channel, data) {
		return errors.New("the connection ended: the node does not read")
	}
	return err
}

func (l *link) close() {
	close(l.closed)
	_ = l.mux.Stop() // It has stopped itself if it failed.
}
