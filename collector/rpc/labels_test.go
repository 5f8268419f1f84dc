package rpc

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/secp256k1"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/testnet"
)

// Each line of the fixture is a request and its response in hex, as the generated types of cosmossdk.io/api v0.7.6 encode
// them. The second validator has a key of no known type, and the third is jailed.
func TestNamesFromTheStakingModule(t *testing.T) {
	t.Parallel()
	fixture, err := os.ReadFile("testdata/staking-pages.txt")
	if err != nil {
		t.Fatal(err)
	}
	pages := strings.Fields(string(fixture))
	node := serve(t, newHistory(3), func(s *fakeState) {
		s.fault = func(w http.ResponseWriter, r *http.Request, route string, _ int64) bool {
			var call struct{ Params struct{ Path, Data string } }
			if route != "post" || json.NewDecoder(r.Body).Decode(&call) != nil || call.Params.Path != "/cosmos.staking.v1beta1.Query/Validators" {
				return false
			}
			i := slices.Index(pages, call.Params.Data)
			if i >= 0 {
				value, _ := hex.DecodeString(pages[i+1])
				fmt.Fprintf(w, `{"jsonrpc":"2.0","id":1,"result":{"response":{"code":0,"value":%q}}}`, base64.StdEncoding.EncodeToString(value))
			}
			return i >= 0
		}
	})
	want := []chain.Label{
		{Validator: chain.Address(ed25519.PubKey(bytes.Repeat([]byte{1}, 32)).Address()), Name: "First ⚛", Operator: "cosmosvaloper1first"},
		{Validator: chain.Address(secp256k1.PubKey(bytes.Repeat([]byte{2}, 33)).Address()), Name: "Jailed", Operator: "cosmosvaloper1second"},
	}
	labels := func(b collector.Batch) []chain.Label { return b.Labels }
	if got := gather(collect(t, Range{Addresses: []string{node.URL}}), labels); !slices.Equal(got, want) {
		t.Fatalf("got %+v", got)
	}
	f := follow(t, FollowOptions{}, node.URL)
	testnet.Wait(t, "the names", func() bool { return slices.Contains(gather(f.heap, labels), want[1]) })
}
