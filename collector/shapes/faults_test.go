package shapes_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cosmos/gogoproto/jsonpb"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/shapes"
)

const errorReply = `{"jsonrpc":"2.0","id":-1,"error":{"code":-32603,"message":"Internal error","data":"lowest height is 9"}}`

func TestAnUnusableInputIsNamed(t *testing.T) {
	commit := commitReply("test-1", 12345678, 4)
	block := blockWithEvidence()
	cut := func(unit time.Duration) func(string, any) any {
		return retime(func(at time.Time) string { return at.Truncate(unit).Format(time.RFC3339Nano) })
	}
	block.Evidence.Evidence = nil
	for _, c := range []struct{ document, want string }{
		{" \n", "empty"},
		{"{}", "empty JSON"},
		{"null\n", "empty JSON"},
		{`{"jsonrpc":"2.0","id":1,"result":null}`, "empty result"},
		{errorReply, `error reply, which says "Internal error: lowest height is 9"`},
		{`{"code":3,"message":"requested block height is bigger","details":[]}`, "error reply"},
		{"HTTP/2 429\r\n\r\nslow down", "HTTP status 429"},
		{"HTTP/1.1 502 Bad Gateway\r\n\r\n<html><head><title>502 Bad Gateway</title>", `HTML page titled "502 Bad Gateway"`},
		{"curl: (7) Failed to connect", "error message of curl"},
		{`{"result":{"chunk":"0","total":"2","data":"eyJ"}}`, "chunk of a genesis file"},
		{`{"result":{"signed_header":"@{header=; commit=}"}}`, "PowerShell"},
		{`{"type":"inquest/proof","format":1}`, "inquest verify"},
		{`{"type":"inquest/testimony","format":1}`, "as it was written"},
		{"block_height: \"7\"\nvalidators:\n- address: cosmosvalcons1\n", "--output json"},
		{strings.ReplaceAll(strings.ReplaceAll(commit, `":`, `': `), `"`, `'`), "json.dump"},
		{fmt.Sprintf(`{"log":%q}`, commit), "jq -r"},
		{"12:00:01 < " + commit[:len(commit)/2], "it ends in the middle"},
		{resave(commit, cut(100*time.Nanosecond)), "rounded its times"},
		{`{"name":"x"}`, "JSON with no vote"},
		{"notes [1] {2}", "no JSON"},
		{commit[:len(commit)/2], "line 1: it ends in the middle"},
		{"\n\n" + commit[:58] + "\n", "line 3: a string is broken"},
		{strings.ReplaceAll(commit, `"12345678"`, "1.23e+07"), "1.23e+07 looks rounded"},
		{strings.ReplaceAll(commit, `"12345678"`, "9007199254740992000"), "looks rounded"},
		{strings.ReplaceAll(commit, `"12345678"`, `"9223372036854775808"`), "out of range"},
		{resave(commit, cut(time.Microsecond)), "rounded its times"},
		{resave(commit, cut(time.Millisecond)), "rounded its times"},
		{resave(commit, cut(time.Second)), "rounded its times"},
		{resave(reply(ctypes.ResultBlock{BlockID: blockID(block.Hash()), Block: block}), cut(time.Millisecond)), "rounded its times"},
		{strings.ReplaceAll(commit, `Z"`, `"`), "not a time with a zone"},
	} {
		got, err := shapes.Decode([]byte(c.document))
		if unusable := new(shapes.UnusableError); !errors.As(err, &unusable) || !strings.Contains(unusable.Reason, c.want) {
			t.Errorf("%.60q: got %v with %d votes, want %q", c.document, err, len(got.Votes), c.want)
		}
	}
}

func TestAPrivateKeyIsNeitherTakenNorQuoted(t *testing.T) {
	const secret = "c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0c2U="
	private := `{"type":"tendermint/PrivKeySecp256k1","value":"` + secret + `"}`
	file := `{"pub_key":{"type":"tendermint/PubKeyEd25519","value":"` + someKey + `"},"priv_key":` + private + `}`
	for _, document := range []string{file, private, file[:len(file)-3], strings.Replace(file, `"`+secret, secret, 1)} {
		if got, err := shapes.Decode([]byte(document)); err == nil || strings.Contains(err.Error(), secret[:6]) {
			t.Errorf("%s: got %v, %v", document, got.Keys, err)
		}
	}
}

func TestFaultsBesideGoodDataAreOneGap(t *testing.T) {
	commit := commitReply("test-1", 7, 4)
	page := func(power string) string {
		return `{"block_height":"7","validators":[{"pub_key":{"ed25519":"` + someKey + `"},"voting_power":` + power + `}]}`
	}
	vote := reply(lightBlock("test-1", 7, 4).Commit.GetVote(0))
	twice := lightBlock("test-1", 7, 4).ValidatorSet.Validators
	for _, c := range []struct {
		document, want     string
		votes, keys, lists int
	}{
		{commit + "\n" + commit[:500] + "\n" + commit + "\n" + errorReply, "broken JSON at line 2", 6, 0, 0},
		{commit[len(commit)-40:] + "\n" + commit, "lost its start", 3, 0, 0},
		{commit + errorReply + commit, "error reply", 6, 0, 0},
		{strings.Replace(commit, `"block_id_flag":3`, `"block_id_flag":4`, 1), "not supported", 2, 0, 0},
		{strings.Replace(commit, `"block_id_flag":3`, `"block_id_flag":"BLOCK_ID_FLAG_AGG_COMMIT"`, 1), "not supported", 2, 0, 0},
		{strings.Replace(commit, `"signature":"`, `"signature":"!`, 1), "neither hex nor base64", 2, 0, 0},
		{strings.Replace(commit, `"timestamp"`, `"other"`, 1), "timestamp: it is missing", 2, 0, 0},
		{page("123456789012345680") + page("123456789012345679"), "looks rounded", 0, 1, 1},
		{`{"validators":[{"pub_key":{"ed` + "\n" + page("1")[strings.Index(page("1"), `{"pub_key`):], "broken JSON", 0, 1, 0},
		{strings.Replace(commit, `"proposer_address"`, `"other"`, 1), "lacks the hash that is given beside it", 3, 0, 0},
		{strings.Replace(commit, `"total":3`, `"total":NaN`, 1), "total: it is not a whole number", 3, 0, 0},
		{commit + strings.Replace(vote, `"type":2`, `"type":null`, 1), "a vote of height 7", 3, 0, 0},
		{commit + strings.Replace(vote, `"signature"`, `"other"`, 1), "a vote of height 7", 3, 0, 0},
		{page(`"-1"`), "out of range", 0, 1, 0},
		{reply(ctypes.ResultValidators{Validators: append(twice, twice[0])}), "listed twice", 0, 5, 0},
	} {
		got := decode(t, c.document)
		if len(got.Gaps) != 1 || !strings.Contains(got.Gaps[0].Reason, c.want) || len(got.Votes) != c.votes || len(got.Keys) != c.keys || len(got.Lists) != c.lists {
			t.Errorf("want %q: %d votes, %d keys, %d lists, gaps %v", c.want, len(got.Votes), len(got.Keys), len(got.Lists), got.Gaps)
		}
	}
}

// Whatever is left when a copy loses its start must not pass for a whole reply, or vouch for a block that it only quotes.
func TestJSONThatLostItsStartIsNeverWholeOrTrusted(t *testing.T) {
	offered := blockWithEvidence()
	offered.Txs = nil
	attack := reply(offered.Evidence.Evidence[1])
	offered.Evidence.Evidence = nil
	dump := fmt.Sprintf(`{"result":{"round_state":{"height":"9","round":0,"step":4,"start_time":"2026-01-01T00:00:00Z","votes":[],`+
		`"validators":{"validators":[]},"proposal_block":%s,"valid_round":-1}}}`, must(cmtjson.Marshal(offered)))
	indent := func(document string) string { return resave(document, func(_ string, v any) any { return v }) }
	for _, whole := range []string{dump, indent(dump), attack, indent(attack)} {
		decode(t, whole)
		for cut := 1; cut < len(whole); cut++ {
			got, err := shapes.Decode([]byte(whole[cut:]))
			if len(got.Decided)+len(got.Canonical) > 0 {
				t.Fatalf("%.50q vouches for a block", whole[cut:])
			}
			if unusable, ok := errors.AsType[*shapes.UnusableError](err); ok && unusable.Unrelated || err == nil && len(got.Gaps) == 0 {
				t.Fatalf("%.50q is not reported as damaged: %v", whole[cut:], err)
			}
		}
	}
}

func TestEndlessInputStopsAtALimit(t *testing.T) {
	for _, c := range []struct{ first, again, want string }{
		{"", "[", "200 levels"},
		{"", `{"a":`, "200 levels"},
		{`{"signatures":[`, "{},", "1048576 values"},
		{`{"signatures":[`, `"` + strings.Repeat("x", 20_000) + `",`, "64 MiB"},
	} {
		err := shapes.Read(io.MultiReader(strings.NewReader(c.first), &repeated{text: c.again}), func(collector.Batch) error { return nil })
		if !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%.20q: got %v, want %q", c.again, err, c.want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	block := blockWithEvidence()
	block.Txs = nil
	f.Add([]byte(reply(block.Evidence.Evidence[0])))
	f.Add([]byte(reply(ctypes.ResultBlock{Block: block})))
	f.Add([]byte(protoJSON(must(lightBlock("a", 1, 3).ToProto()), jsonpb.Marshaler{})))
	f.Add([]byte(errorReply))
	f.Add([]byte(`{"chain_id":"a","initial_height":1e0,"validators":[{"pub_key":"` + someKey + `","power":1,"name":"\u00e9"}]}`))
	f.Add([]byte(`{"height/round/step":"1/0/1","start_time":{"seconds":1},"height_vote_set":[{"prevotes":["Vote{0:56DD1D112077 1/00/1(Prevote) 000000000000 "]}]}`))
	f.Add([]byte(`{"height":"1","step":1,"start_time":"2020-01-01 00:00:00Z","votes":[],"validators":{"validators":[]},"locked_block":{"header":{}}}`))
	f.Add([]byte(`{"type":"tendermint/wal/EndHeightMessage","value":{"height":"1"}} {"bytes":"0A00","proof":{}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		got, _ := shapes.Decode(data)
		for i := range got.Votes {
			if err := got.Votes[i].Validate(); err != nil {
				t.Error(err)
			}
		}
		for _, list := range got.Lists {
			if list.Height < 0 || list.Total < len(list.Validators) || list.Priorities != nil && len(list.Priorities) != len(list.Validators) {
				t.Errorf("list %+v", list)
			}
		}
	})
}
