package shapes_test

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/btcsuite/btcd/btcutil/bech32"
	cstypes "github.com/cometbft/cometbft/consensus/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
	"github.com/cosmos/gogoproto/jsonpb"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/internal/wire"
	"github.com/inquest-bft/inquest/collector/shapes"
)

func TestEveryEncodingOfABlockReadsAsItsProtobuf(t *testing.T) {
	block := blockWithEvidence()
	message := must(block.ToProto())
	want, _ := wire.Decode(must(message.Marshal()))
	if len(want.Votes) != 8 || len(want.Evidence) != 2 || want.Evidence[1].CommittedAt != 9 || want.Lists[0].Height != 5 ||
		want.ChainID != "test-1" || !slices.Equal(want.Decided, []collector.Decision{{Height: 9, Block: chain.Hash(block.Hash()), Unchecked: true}}) {
		t.Fatalf("the protobuf gave %s", describe(want))
	}
	rpc := reply(ctypes.ResultBlock{BlockID: blockID(block.Hash()), Block: block})
	rest := protoJSON(message, jsonpb.Marshaler{OrigName: true, EmitDefaults: true})
	proposer := must(bech32.EncodeFromBase256("cosmosvalcons", block.ProposerAddress))
	sdkBlock := strings.Replace(rest, base64.StdEncoding.EncodeToString(block.ProposerAddress), proposer, 1)
	for form, document := range map[string]string{
		"RPC":           rpc,
		"RPC of 1.x":    strings.NewReplacer("ConflictingBlock", "conflicting_block", "ByzantineValidators", "byzantine_validators").Replace(rpc),
		"event":         reply(ctypes.ResultEvent{Data: types.EventDataNewBlock{Block: block}}),
		"block search":  reply(ctypes.ResultBlockSearch{Blocks: []*ctypes.ResultBlock{{Block: block}}}),
		"bare":          string(must(cmtjson.Marshal(block))),
		"SDK REST":      `{"block":` + rest + `,"sdk_block":` + sdkBlock + `}`,
		"SDK block":     `{"sdk_block":` + sdkBlock + `}`,
		"camel case":    protoJSON(message, jsonpb.Marshaler{}),
		"enums as ints": protoJSON(message, jsonpb.Marshaler{OrigName: true, EnumsAsInts: true}),
	} {
		want.Decided[0].Unchecked = !strings.HasPrefix(form, "RPC") // Only these have the block's ID beside it.
		if got := decode(t, document); describe(got) != describe(want) {
			t.Errorf("%s:\n got %s\nwant %s", form, describe(got), describe(want))
		}
	}
}

func TestAReplyReadsTheSameHoweverItWasSaved(t *testing.T) {
	clean := reply(lightBlock("test-1", 120, 4))
	same := func(_ string, v any) any { return v }
	india := time.FixedZone("", 5*3600+1800)
	for form, document := range map[string]string{
		"jq -S":        resave(clean, same),
		"CRLF":         strings.ReplaceAll(resave(clean, same), "\n", "\r\n"),
		"array":        "[[" + clean + "]]",
		"wrapped":      `{"node": "a", "replies": [{"body": ` + clean + `}]}`,
		"curl -i":      "HTTP/1.1 200 OK\r\nReport-To: {\"group\":\"cf\"}\r\n\r\n" + clean,
		"prompt":       `[me@host ~]$ curl -d "{\"id\":1}" ${NODE} | jq '{"a": .b}'` + "\n" + clean + "[me@host ~]$ ",
		"wscat":        "Connected (press CTRL+C to quit)\n< " + clean + "\n",
		"escapes":      strings.NewReplacer("/", `\/`, "+", `\u002B`, `"height"`, `"h\u0065ight"`).Replace(clean),
		"time zone":    resave(clean, retime(func(at time.Time) string { return at.In(india).Format(time.RFC3339Nano) })),
		"Go's time":    resave(clean, retime(time.Time.String)),
		"SQL's time":   resave(clean, retime(func(at time.Time) string { return at.Format("2006-01-02 15:04:05.999999999-07") })),
		"exact floats": strings.NewReplacer(`"height":"120"`, `"height":1.20e2`, `"round":2`, `"round":2.0`).Replace(clean),
		"last commas":  strings.NewReplacer("\"}", "\",}", "}]", "},]").Replace(clean),
		"Shift JIS":    strings.Replace(clean, "{", "{\"note\":\"\x95\\\x8E\xA6\",", 1),
		"padded values": resave(clean, func(field string, v any) any {
			if text, ok := v.(string); ok && field != "chain_id" {
				return " " + text + " "
			}
			return v
		}),
		"lower-case hex": resave(clean, func(field string, v any) any {
			if strings.HasSuffix(field, "hash") || strings.HasSuffix(field, "address") {
				return strings.ToLower(v.(string))
			}
			return v
		}),
		"numbers for strings and back": resave(clean, func(field string, v any) any {
			if n, ok := v.(json.Number); ok {
				return n.String()
			} else if field == "height" || field == "voting_power" || field == "proposer_priority" {
				return json.Number(v.(string))
			}
			return v
		}),
	} {
		var got collector.Batch
		// One byte at a time puts the window's edge inside every token.
		err := shapes.Read(iotest.OneByteReader(strings.NewReader(document)), func(b collector.Batch) error { got = b; return nil })
		if want := describe(decode(t, clean)); err != nil || describe(got) != want || describe(decode(t, document)) != want {
			t.Errorf("%s: %v\n got %s\nwant %s", form, err, describe(got), want)
		}
	}
}

func TestSetsApplyToTheirOwnHeights(t *testing.T) {
	light := lightBlock("test-1", 7, 4)
	set := string(must(cmtjson.Marshal(light.ValidatorSet)))
	got := decode(t, fmt.Sprintf(`{"signed_header":%s,"validator_set":%s,"next_validator_set":%s,"trusted_validators":%s}`,
		must(cmtjson.Marshal(light.SignedHeader)), set, set, set))
	var heights []int64
	for _, list := range got.Lists {
		heights = append(heights, list.Height)
		if must(chain.NewValidatorSet(list.Validators)).Hash() != got.Headers[0].Validators() {
			t.Errorf("the list of height %d is not the header's", list.Height)
		}
	}
	if slices.Sort(heights); !slices.Equal(heights, []int64{0, 7, 8}) || len(got.Decided) > 0 {
		t.Errorf("lists at %v, decided %v", heights, got.Decided)
	}
}

const someKey = "klrLNXxxcXx1v0Rvelj9ZEjBn8EdHnJ0VNRrEeMyhxE="

func TestPagesKnowTheirTotal(t *testing.T) {
	members := lightBlock("test-1", 7, 4).ValidatorSet.Validators
	for _, document := range []string{
		reply(ctypes.ResultValidators{BlockHeight: 7, Validators: members[:1], Count: 1, Total: 4}),
		`{"block_height":"7","pagination":{"next_key":null,"total":"4"},"validators":[{"address":"cosmosvalcons1",
			"pub_key":{"@type":"/cosmos.crypto.ed25519.PubKey","key":"` + someKey + `"},"voting_power":"13","proposer_priority":"-3"}]}`,
	} {
		list := decode(t, document).Lists[0]
		if list.Height != 7 || list.Total != 4 || len(list.Priorities) != 1 || list.Validators[0].Power != 13 || list.Validators[0].Key.Comet() == nil {
			t.Errorf("got %+v", list)
		}
	}
	if got := decode(t, string(must(cmtjson.Marshal(members)))); len(got.Lists) != 1 || got.Lists[0].Height != 0 || got.Lists[0].Total != 4 {
		t.Errorf("a bare array gave %+v", got.Lists)
	}
}

func TestAnUnknownKeyKeepsItsNameAndAddress(t *testing.T) {
	long := base64.StdEncoding.EncodeToString(append(append([]byte{4}, hash(1)...), hash(2)...))
	for _, name := range []string{"cometbft/PubKeySecp256k1Uncompressed", "tendermint/PubKeySecp256k1"} {
		v := decode(t, fmt.Sprintf(`{"validators":[{"address":"%X","pub_key":{"type":%q,"value":%q},"power":"1"}]}`,
			hash(3)[:20], name, long)).Lists[0].Validators[0]
		if v.Key.Comet() != nil || v.Address != chain.Address(hash(3)) || v.Key.Type != wire.KeyType(name) {
			t.Errorf("%s: got %+v", name, v)
		}
	}
}

func TestGenesisOfTheCosmosSDK(t *testing.T) {
	member := lightBlock("test-1", 7, 4).ValidatorSet.Validators[0]
	account := `{"@type":"/cosmos.crypto.secp256k1.PubKey","key":"AoGbeQoBcAvJhlWYT0m1Tt1/kN3mP530yJBQAJ0LABFo"}`
	key := `{"@type":"/cosmos.crypto.ed25519.PubKey","key":"` + someKey + `"}`
	got := decode(t, `{"app_state":{"auth":{"accounts":[{"address":"cosmos1","pub_key":`+account+`}]},
		"genutil":{"gen_txs":[{"body":{"messages":[{"description":{"moniker":"Gen"},"validator_address":"op1","pubkey":`+key+`}]},"signatures":["AA=="]}]},
		"staking":{"validators":[{"operator_address":"op2","consensus_pubkey":`+key+`,"description":{"moniker":" Stake \ud83d\ude80"}}]}},
		"chain_id":"hub-4","initial_height":5200791,"genesis_time":"2019-12-11T16:11:34Z",
		"consensus":{"validators":[`+string(must(cmtjson.Marshal(types.GenesisValidator{PubKey: member.PubKey, Power: 5, Name: "Alpha"})))+`]}}`)
	var names []string
	for _, label := range got.Labels {
		names = append(names, label.Name+"/"+label.Operator)
	}
	if !slices.Equal(names, []string{"Gen/op1", "Stake 🚀/op2", "Alpha/"}) || len(got.Keys) != 2 || got.Keys[0].Type != chain.Ed25519 {
		t.Errorf("names %q, keys %v", names, got.Keys)
	}
	if g := got.Genesis[0]; got.ChainID != "hub-4" || g.InitialHeight != 5200791 || got.Lists[0].Height != 5200791 ||
		g.Validators.Power(chain.Address(member.Address)) != 5 || got.Lists[0].Priorities != nil {
		t.Errorf("got %s", describe(got))
	}
}

func TestBothFormsOfConsensusState(t *testing.T) {
	key := types.NewMockPV()
	set := types.NewValidatorSet([]*types.Validator{key.ExtractIntoValidator(5)})
	block := blockWithEvidence()
	state := cstypes.RoundState{
		Height: 9, Round: 1, Step: cstypes.RoundStepPrevote, StartTime: start, Validators: set, LastValidators: set,
		LockedBlock: block, Votes: cstypes.NewHeightVoteSet("test-1", 9, set),
		Proposal: &types.Proposal{Type: cmtproto.ProposalType, Height: 9, POLRound: -1, BlockID: blockID(hash(1)), Timestamp: start, Signature: hash(2)},
	}
	state.Votes.SetRound(1)
	must(state.Votes.AddVote(must(types.MakeVote(key, "test-1", 0, 9, 1, cmtproto.PrevoteType, blockID(hash(1)), start)), "", false))
	address := chain.Address(set.Proposer.Address)
	want := []collector.RoundState{{
		Height: 9, Round: 1, Step: 4, Started: start, Proposer: address, Locked: chain.Hash(block.Hash()),
		Votes: []collector.SeenVote{{Type: chain.Prevote, Round: 1, AddressPrefix: [6]byte(address[:]), BlockPrefix: [6]byte(hash(1))}},
	}}
	brief := decode(t, reply(ctypes.ResultConsensusState{RoundState: must(cmtjson.Marshal(state.RoundStateSimple()))}))
	peer := ctypes.PeerStateInfo{PeerState: []byte(`{"round_state":` + string(must(cmtjson.Marshal(cstypes.PeerRoundState{Height: 3}))) + `}`)}
	dump := decode(t, reply(ctypes.ResultDumpConsensusState{RoundState: must(cmtjson.Marshal(&state)), Peers: []ctypes.PeerStateInfo{peer}}))
	if fmt.Sprint(brief.States) != fmt.Sprint(want) || fmt.Sprint(dump.States) != fmt.Sprint(want) {
		t.Errorf("got %v\nand %v\nwant %v", brief.States, dump.States, want)
	}
	if len(dump.Canonical) > 0 || len(dump.Decided) > 0 || dump.Evidence[0].CommittedAt != 0 || len(dump.Proposals) != 1 || dump.Lists[1].Height != 8 || dump.Gaps != nil {
		t.Errorf("the dump gave %s", describe(dump))
	}
}

func TestEachBatchOfJoinedRepliesNamesItsOwnChain(t *testing.T) {
	a, b := commitReply("a", 1, 4), commitReply("b", 1, 4)
	var got []string
	must(0, shapes.Read(strings.NewReader(a+a+b+`{"x":`+a+`,"y":`+b+`}`), func(batch collector.Batch) error {
		got = append(got, fmt.Sprint(batch.ChainID, ":", len(batch.Votes)))
		return nil
	}))
	if !slices.Equal(got, []string{"a:6", "b:3", ":6"}) || decode(t, a+b).ChainID != "" {
		t.Errorf("got %v", got)
	}
}

func TestOneLongDocumentArrivesInBoundedBatches(t *testing.T) {
	element, votes, stop := commitReply("a", 1, 101)+",", 0, errors.New("enough")
	endless := io.MultiReader(strings.NewReader(`{"replies":[`), &repeated{text: element})
	err := shapes.Read(endless, func(b collector.Batch) error {
		if votes += len(b.Votes); len(b.Votes) > 10_000 || b.ChainID != "a" {
			t.Errorf("%d votes of chain %q", len(b.Votes), b.ChainID)
		}
		if votes > 30_000 {
			return stop
		}
		return nil
	})
	if !errors.Is(err, stop) {
		t.Error(err)
	}
}

// repeated is a text without end.
type repeated struct {
	text string
	at   int
}

func (r *repeated) Read(p []byte) (int, error) {
	n := copy(p, r.text[r.at:])
	r.at = (r.at + n) % len(r.text)
	return n, nil
}

func TestResultsShareNoMemoryWithTheInputOrTheParser(t *testing.T) {
	data := []byte(reply(blockWithEvidence()))
	got := must(shapes.Decode(data))
	want := describe(got) + fmt.Sprint(got.Headers[0].Proto())
	clear(data)
	decode(t, commitReply("other", 3, 50))
	if describe(got)+fmt.Sprint(got.Headers[0].Proto()) != want {
		t.Error("the batch changed")
	}
}

func BenchmarkCommit(b *testing.B) {
	data := []byte(commitReply("test-1", 1_000_000, 181))
	b.ReportAllocs()
	for b.Loop() {
		must(shapes.Decode(data))
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N)/180, "ns/vote")
}
