package evidence

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/evidence/submit"
	"github.com/inquest-bft/inquest/internal/testkit"
	"github.com/inquest-bft/inquest/internal/testnet"
)

// scene is a shell beside a network.
type scene struct {
	shell
	*testnet.Network
}

// doubleVote writes two conflicting prevotes that no node has seen, and returns the folder of analyze --out.
func (s scene) doubleVote(v testnet.Validator, height int64, at time.Time, sources ...string) string {
	s.Helper()
	name := fmt.Sprintf("%s-%d", v.Address(), height)
	for _, block := range []string{"a", "b"} {
		vote := s.Vote(v, cmtproto.PrevoteType, height, 0, testnet.BlockID(block))
		vote.Timestamp = at
		vote.Signature = must(v.Key.Sign(types.VoteSignBytes(s.ChainID, vote.ToProto())))
		sources = append(sources, s.write(name+block+".json", must(cmtjson.Marshal(vote))))
	}
	s.run(append([]string{"analyze", "--out", name, "--from", fmt.Sprint(height), "--to", fmt.Sprint(height)}, sources...)...).expect(1, "PROVEN")
	return name
}

// witness writes a block as a lying node would serve it, and returns the folder.
func (s scene) witness(name string, b *types.LightBlock) string {
	s.write(name+"/commit.json", must(cmtjson.Marshal(coretypes.ResultCommit{SignedHeader: *b.SignedHeader})))
	s.write(name+"/validators.json", must(cmtjson.Marshal(coretypes.ResultValidators{
		BlockHeight: b.Height, Validators: b.ValidatorSet.Validators, Count: b.ValidatorSet.Size(), Total: b.ValidatorSet.Size(),
	})))
	return name
}

func (s scene) submit(file string, flags ...string) result {
	return s.run(append([]string{"submit", file, "--rpc", s.Nodes[0].RPC, "--timeout", "5m"}, flags...)...)
}

func (r result) state() (state submit.State) {
	must(0, json.Unmarshal([]byte(r.stdout), &state))
	return state
}

// expectTold wants every application to have been told of exactly these validators, once each, by the end of a block.
func (s scene) expectTold(block int64, kind abci.MisbehaviorType, faulty ...testnet.Validator) {
	s.Helper()
	s.WaitHeight(block)
	if n := len(s.Nodes[0].Comet().BlockStore().LoadBlock(block).Evidence.Evidence); n != 1 {
		s.Errorf("block %d carries %d pieces of evidence", block, n)
	}
	var want []chain.Address
	for _, v := range faulty {
		want = append(want, chain.Address(v.Address()))
	}
	for _, node := range s.Nodes {
		var told []chain.Address
		for _, m := range node.App.Misbehaviour() {
			if m.Type == kind {
				told = append(told, chain.Address(m.Validator.Address))
			}
		}
		if slices.SortFunc(told, chain.Address.Compare); !slices.Equal(told, sorted(want)) {
			s.Errorf("the application of %s was told of %v, want %v", node.Name, told, sorted(want))
		}
	}
}

func TestEvidenceReachesTheApplicationOnARealNetwork(t *testing.T) {
	t.Parallel()
	n := testnet.Start(t, testnet.Options{Powers: []int64{100, 100, 100, 100}, Puppets: []int64{1}, BlockInterval: 300 * time.Millisecond})
	s, rpc := scene{newShell(t), n}, n.Nodes[0].RPC
	first, second, fourth := n.Nodes[0].Validator, n.Nodes[1].Validator, n.Nodes[3].Validator
	n.WaitHeight(5)

	t.Log("a double vote that the nodes never saw")
	out := s.doubleVote(fourth, 3, n.LightBlock(4).Time, rpc)
	proof := s.one(out + "/*.proof.json")
	s.submit(proof, "--dry-run").expect(0, "ready", "nothing was sent", "expires in")
	if size := n.Nodes[0].Comet().EvidencePool().Size(); size != 0 || len(n.Nodes[0].App.Misbehaviour()) != 0 {
		t.Fatal("the dry run sent the evidence")
	}
	landed := s.submit(s.one(out+"/*.evidence.pb"), "--json").expect(0, "accepted").state()
	s.expectTold(landed.Block, abci.MisbehaviorType_DUPLICATE_VOTE, fourth)

	t.Log("the same again, as a proof and through another node")
	s.run("submit", proof, "--rpc", n.Nodes[2].RPC).expect(0, fmt.Sprintf("already in block %d; nothing was sent", landed.Block))

	t.Log("a lunatic header")
	forged := n.Forge(4, 0, func(h *types.Header) { h.AppHash, h.ValidatorsHash = testnet.BlockID("state").Hash, nil }, first, second)
	s.run("analyze", s.witness("lunatic", forged), rpc, "--from", "2", "--to", "5", "--out", "forged").expect(1, "lunatic")
	landed = s.submit(s.glob("forged/*-lunatic-*.proof.json")[0], "--json").expect(0).state()
	s.expectTold(landed.Block, abci.MisbehaviorType_LIGHT_CLIENT_ATTACK, first, second)
	s.submit(s.one("forged/*light_client_attack*.pb")).expect(0, fmt.Sprintf("already in block %d", landed.Block))

	t.Log("votes from before the chain began")
	proof = s.one(s.doubleVote(second, 2, time.Now().Add(-time.Hour), rpc) + "/*.proof.json")
	s.submit(proof).expect(2, "held", "two runs", "--force")
	landed = s.submit(proof, "--force", "--json").expect(0).state()
	s.expectTold(landed.Block, abci.MisbehaviorType_DUPLICATE_VOTE, fourth, second)

	t.Log("another chain's proof and evidence")
	foreign := testkit.Root(t, "evidence", "testdata", "valid", "one-vote-per-step.proof.json")
	s.submit(foreign, "--force").expect(2, "wrong chain", `"vectors-1"`, n.ChainID)
	s.run("export", foreign, "--format", "cometbft-proto", "--out", "foreign").expect(0)
	s.submit(s.one("foreign/*.pb"), "--force").expect(2, "wrong chain")

	t.Log("evidence of a height that the halted chain has not reached")
	n.Nodes[2].Stop()
	n.Nodes[3].Stop()
	out = s.doubleVote(n.Puppets[0], n.Height()+4, time.Now().Add(9*time.Minute), n.GenesisFile)
	if early := s.glob(out + "/*.pb"); len(early) > 0 {
		t.Errorf("%v was built without its block", early)
	}
	proof = s.one(out + "/*.proof.json")
	s.submit(proof, "--no-wait").expect(2, "waiting", "only once it has block")
	wait := s.start("submit", proof, "--rpc", rpc, "--timeout", "5m", "--json")
	n.Nodes[2].Start()
	n.Nodes[3].Start()
	s.expectTold(wait().expect(0).state().Block, abci.MisbehaviorType_DUPLICATE_VOTE, fourth, second, n.Puppets[0])
}

func TestExpiredEvidenceIsNotSent(t *testing.T) {
	t.Parallel()
	n := testnet.Start(t, testnet.Options{Powers: []int64{1000}, Puppets: []int64{1}, EvidenceBlocks: 3, EvidenceAge: time.Millisecond})
	s := scene{newShell(t), n}
	n.WaitHeight(7)
	out := s.doubleVote(n.Puppets[0], 2, n.LightBlock(3).Time, n.Nodes[0].RPC)
	s.submit(s.one(out+"/*.proof.json"), "--force").expect(2, "expired", "until height 5", "A proof file stays valid")

	var message cmtproto.Evidence
	must(0, message.Unmarshal(s.read(must(filepath.Rel(s.dir, s.one(out+"/*.pb"))))))
	if err := n.Nodes[0].Comet().EvidencePool().AddEvidence(must(types.EvidenceFromProto(&message))); err == nil {
		t.Error("the node takes the evidence that submit called expired")
	}
}

func TestRealValidatorsTestifyAndProveNothing(t *testing.T) {
	t.Parallel()
	n := testnet.Start(t, testnet.Options{Powers: []int64{10, 10}, VoteExtensions: true, BlockInterval: 400 * time.Millisecond})
	s, node, long := scene{newShell(t), n}, n.Nodes[0], n.Height()+3
	for _, node := range n.Nodes {
		node.App.Refuse(long, 1)
	}
	n.WaitHeight(long + 1)
	for _, height := range []string{"1", fmt.Sprint(long)} {
		s.typing("yes\n").run("testify", node.Home, "--height", height, "--with", node.RPC, "--out", "answers",
			"--key", filepath.Join(node.Home, "config", "priv_validator_key.json")).expect(0, "would prove no offence", "Wrote signed testimony")
	}
	s.run("testify", node.Home, "--height", "2", "--out", "answers").expect(0, "unsigned")
	s.run("analyze", "answers", n.GenesisFile).expect(0, "0 rejected, 0 unverifiable")
}
