package p2p

import (
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/libs/protoio"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/p2p/conn"
	cmtcons "github.com/cometbft/cometbft/proto/tendermint/consensus"
	p2pproto "github.com/cometbft/cometbft/proto/tendermint/p2p"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/testnet"
)

// fakeNode accepts connections as a node does, says that it is at height 5, and then plays a script.
func fakeNode(t *testing.T, script func(send func(channel byte, data []byte))) string {
	key := newKey(t)
	server, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = server.Close() })
	go func() {
		for {
			tcp, err := server.Accept()
			if err != nil {
				return
			}
			secret, err := conn.MakeSecretConnection(tcp, key.private)
			if err != nil {
				continue
			}
			out := protoio.NewDelimitedWriter(secret)
			_, _ = out.WriteMsg(&p2pproto.DefaultNodeInfo{Network: "fake-1", Channels: channels})
			send := func(channel byte, data []byte) {
				_, _ = out.WriteMsg(&p2pproto.Packet{Sum: &p2pproto.Packet_PacketMsg{
					PacketMsg: &p2pproto.PacketMsg{ChannelID: int32(channel), EOF: true, Data: data},
				}})
			}
			send(stateChannel, encode(&cmtcons.NewRoundStep{Height: 5, Step: 1}))
			script(send)
			<-t.Context().Done()
			_ = tcp.Close()
		}
	}()
	return key.ID() + "@" + server.Addr().String()
}

func encode(m cmtp2p.Wrapper) []byte {
	data, err := m.Wrap().(*cmtcons.Message).Marshal()
	if err != nil {
		panic(err)
	}
	return data
}

func voteAt(height int64, index int32, signatureBytes int) []byte {
	return encode(&cmtcons.Vote{Vote: &cmtproto.Vote{
		Type: cmtproto.PrevoteType, Height: height, Timestamp: time.Unix(1, 0), ValidatorAddress: make([]byte, 20),
		ValidatorIndex: index, Signature: make([]byte, signatureBytes),
	}})
}

func TestJunkIsCountedAndNotDelivered(t *testing.T) {
	t.Parallel()
	junk := []frame{
		{voteChannel, []byte("\xff\xff\xff")},
		{voteChannel, encode(&cmtcons.Vote{})},
		{voteChannel, voteAt(6, 0, 64)},
		{voteChannel, voteAt(3, 0, 64)},
		{voteChannel, voteAt(5, -1, 64)},
		{voteChannel, voteAt(5, 1<<30, 64)},
		{voteChannel, voteAt(5, 0, 0)},
		{dataChannel, encode(&cmtcons.Proposal{})},
		{stateChannel, encode(&cmtcons.NewRoundStep{Height: 9, Round: -1})},
		{stateChannel, encode(&cmtcons.HasVote{Height: 5, Type: 7})},
		{evidenceChannel, []byte("\x0a\x02\x0a\x00")},
	}
	l := listen(t, fakeNode(t, func(send func(byte, []byte)) {
		for _, f := range junk {
			send(f.channel, f.data)
		}
		send(stateChannel, []byte("\x52\x02\x08\x05")) // HasProposalBlockPart of v1, which is no junk
		send(voteChannel, voteAt(5, 0, 64))
	}), Options{})
	testnet.Wait(t, "the good vote", func() bool { return len(l.delivered().Votes) > 0 })
	got, status := l.delivered(), l.Status()
	if len(got.Votes) != 1 || len(got.Proposals)+len(got.Evidence) != 0 || status.Junk != int64(len(junk)) || !status.Connected {
		t.Errorf("delivered %+v with status %+v", got, status)
	}
}

func TestFloodOfJunkEndsTheConnection(t *testing.T) {
	t.Parallel()
	l := listen(t, fakeNode(t, func(send func(byte, []byte)) {
		for range 5 * junkBurst {
			send(voteChannel, []byte{0xff})
		}
	}), Options{})
	testnet.Wait(t, "the end of the connection", func() bool { return strings.Contains(l.Status().LastError, "too much junk") })
}

func TestBlockedSinkCostsMessagesAndNotTheConnection(t *testing.T) {
	t.Parallel()
	const signatureBytes = 3000
	const votes = 2*maxHeldBytes/signatureBytes + 100
	address := fakeNode(t, func(send func(byte, []byte)) {
		for i := range int32(votes) {
			send(voteChannel, voteAt(5, i, signatureBytes))
		}
	})
	var l listener
	release := make(chan struct{})
	peer := collect(t, address, Options{}, func(b collector.Batch) error {
		select {
		case <-release:
		case <-t.Context().Done():
		}
		return l.take(b)
	})
	testnet.Wait(t, "all votes to be read", func() bool { return peer.Status().Votes == votes })
	close(release)
	testnet.Wait(t, "the rest", func() bool { return int64(len(l.delivered().Votes))+peer.Status().Dropped == votes })
	if gaps := l.delivered().Gaps; !peer.Status().Connected || peer.Status().Dropped == 0 || len(gaps) == 0 || gaps[0].From != 5 {
		t.Errorf("gaps %+v with status %+v", gaps, peer.Status())
	}
}

func TestKeyLastsAndIsCometBFTs(t *testing.T) {
	path := filepath.Join(t.TempDir(), "home", "node_key.json")
	made, err := LoadKey(path)
	must(t, err)
	again, err := LoadKey(path)
	must(t, err)
	theirs, err := cmtp2p.LoadNodeKey(path)
	must(t, err)
	if made.ID() != again.ID() || made.ID() != string(theirs.ID()) {
		t.Errorf("IDs %s, %s and %s", made.ID(), again.ID(), theirs.ID())
	}
	if info, _ := os.Stat(path); runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("mode %v", info.Mode())
	}
	for _, damaged := range []string{"", "{}", `{"priv_key":{"type":"tendermint/PrivKeyEd25519","value":"c2VjcmV0"}}`} {
		must(t, os.WriteFile(path, []byte(damaged), 0o600))
		_, err := LoadKey(path)
		if kept, _ := os.ReadFile(path); err == nil || string(kept) != damaged {
			t.Errorf("%q: error %v, file now %q", damaged, err, kept)
		}
	}
}

func TestAddresses(t *testing.T) {
	key, id := newKey(t), strings.Repeat("ab", 20)
	for given, want := range map[string]string{
		id + "@node.example:26656":                  id + "@node.example:26656",
		"tcp://" + strings.ToUpper(id) + "@[::1]:1": id + "@[::1]:1",
		id: "", id + "@host": "", id + "@:1": "", id + "@host:0": "", id + "@host:70000": "", "ab@host:1": "",
		"https://user:secret@host:26657": "", key.ID() + "@host:1": "",
	} {
		peer, err := New(given, key, Options{})
		switch {
		case err == nil && peer.Name() != want, err != nil && want != "":
			t.Errorf("%s: got %v, %v", given, peer, err)
		case err != nil && strings.Contains(err.Error(), "secret"):
			t.Errorf("the error shows a password: %v", err)
		}
	}
}
