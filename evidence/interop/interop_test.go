// Package interop holds the files of "inquest export" to the code that receives them: ibc-go's light client and
// interchain-security's provider. It is a module of its own because those bring the Cosmos SDK and another CometBFT.
package interop

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	"cosmossdk.io/store/dbadapter"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/codec"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	cryptocodec "github.com/cosmos/cosmos-sdk/crypto/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v10/modules/core/02-client/types"
	host "github.com/cosmos/ibc-go/v10/modules/core/24-host"
	"github.com/cosmos/ibc-go/v10/modules/core/exported"
	ibctm "github.com/cosmos/ibc-go/v10/modules/light-clients/07-tendermint"
	"github.com/cosmos/interchain-security/v7/x/ccv/provider/keeper"
	providertypes "github.com/cosmos/interchain-security/v7/x/ccv/provider/types"
)

var (
	inquest string
	cdc     *codec.ProtoCodec
	account = sdk.AccAddress(bytes.Repeat([]byte{1}, 20))
)

func TestMain(m *testing.M) {
	registry := codectypes.NewInterfaceRegistry()
	clienttypes.RegisterInterfaces(registry)
	ibctm.RegisterInterfaces(registry)
	cdc = codec.NewProtoCodec(registry)

	dir, err := os.MkdirTemp("", "inquest-interop")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	inquest = filepath.Join(dir, "inquest")
	build := exec.Command("go", "build", "-o", inquest, "./cmd/inquest")
	build.Dir = "../.."
	if out, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, out))
	}
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func vector(name string) string { return filepath.Join("..", "testdata", "valid", name+".proof.json") }

// export returns the files in the order of the printed command, and the validators that it says are named.
func export(t *testing.T, name string, args ...string) (files [][]byte, named []string) {
	t.Helper()
	out, err := exec.Command(inquest, append([]string{"export", vector(name), "--out", t.TempDir()}, args...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	_, command, _ := bytes.Cut(out, []byte("To submit it:"))
	for _, path := range regexp.MustCompile(`[^\s']+\.json`).FindAll(command, -1) {
		data, err := os.ReadFile(string(path))
		must(t, err)
		files = append(files, data)
	}
	return files, regexp.MustCompile(`[0-9A-F]{40}`).FindAllString(regexp.MustCompile(`It names .*`).FindString(string(out)), -1)
}

// chainHeader is a header of the vectors' real chain, which a client would have been given by an honest relayer.
type chainHeader struct {
	Time           time.Time `json:"time"`
	NextValidators []byte    `json:"next_validators_hash"`
}

// verifyOnClient gives the misbehaviour to a light client that holds the real chain's state at the trusted height.
func verifyOnClient(t *testing.T, name string, m *ibctm.Misbehaviour) error {
	t.Helper()
	var chains map[string][]chainHeader
	data, err := os.ReadFile("../testdata/chains.json")
	must(t, err)
	must(t, json.Unmarshal(data, &chains))
	chainID := m.Header1.Header.ChainID
	height := clienttypes.NewHeight(clienttypes.ParseChainID(chainID), m.Header1.TrustedHeight.RevisionHeight)
	trusted := chains[name][height.RevisionHeight-1]

	store := dbadapter.Store{DB: dbm.NewMemDB()}
	store.Set(host.ConsensusStateKey(height), clienttypes.MustMarshalConsensusState(cdc, &ibctm.ConsensusState{
		Timestamp: trusted.Time, NextValidatorsHash: trusted.NextValidators,
	}))
	client := ibctm.NewClientState(chainID, ibctm.DefaultTrustLevel, time.Hour, 2*time.Hour, time.Minute, height, nil, nil)
	ctx := sdk.Context{}.WithBlockTime(trusted.Time.Add(time.Minute))
	if !client.CheckForMisbehaviour(ctx, cdc, store, m) {
		t.Error("ibc-go sees no misbehaviour in the two headers")
	}
	return client.VerifyClientMessage(ctx, cdc, store, m)
}

var sameHeight = []string{"equivocation-fork", "one-state-per-height", "announced-validators", "trusted-state", "members-only"}

func TestIBCMisbehaviourFreezesAClient(t *testing.T) {
	for _, name := range append([]string{"time-moves-forward"}, sameHeight...) {
		t.Run(name, func(t *testing.T) {
			files, _ := export(t, name, "--format", "ibc-misbehaviour", "--client-id", "07-tendermint-9")
			var message exported.ClientMessage
			must(t, cdc.UnmarshalInterfaceJSON(files[0], &message))
			update, err := clienttypes.NewMsgUpdateClient("07-tendermint-9", message, account.String())
			must(t, err)
			must(t, update.ValidateBasic())
			m := message.(*ibctm.Misbehaviour)
			must(t, verifyOnClient(t, name, m))

			for i := range m.Header1.Commit.Signatures {
				m.Header1.Commit.Signatures[i].Timestamp = time.Time{}
			}
			if verifyOnClient(t, name, m) == nil {
				t.Error("the client also takes a damaged commit, so this test checks nothing")
			}
		})
	}
}

func TestICSMisbehaviourPunishesThoseNamed(t *testing.T) {
	for _, name := range []string{"equivocation-fork", "one-state-per-height", "announced-validators"} {
		t.Run(name, func(t *testing.T) {
			files, named := export(t, name, "--format", "ics-misbehaviour", "--client-id", "07-tendermint-9")
			var m ibctm.Misbehaviour
			must(t, cdc.UnmarshalJSON(files[0], &m))
			message, err := providertypes.NewMsgSubmitConsumerMisbehaviour("2", account, &m)
			must(t, err)
			must(t, message.ValidateBasic())
			must(t, verifyOnClient(t, name, &m))

			validators, err := keeper.Keeper{}.GetByzantineValidators(sdk.Context{}, m)
			must(t, err)
			var punished []string
			for _, v := range validators {
				punished = append(punished, v.Address.String())
			}
			slices.Sort(punished)
			slices.Sort(named)
			if len(punished) == 0 || !slices.Equal(punished, named) || m.ClientId != "07-tendermint-9" {
				t.Errorf("client %s: the provider punishes %v, and export named %v", m.ClientId, punished, named)
			}
		})
	}
}

// The steps are those of the provider's command and of its SubmitConsumerDoubleVoting.
func TestICSDoubleVotingPassesTheProvider(t *testing.T) {
	for _, name := range []string{"one-vote-per-step", "equivocation-fork"} {
		t.Run(name, func(t *testing.T) {
			files, named := export(t, name, "--format", "ics-double-voting", "--consumer-id", "2")
			var votes cmtproto.DuplicateVoteEvidence
			var header ibctm.Header
			must(t, cdc.UnmarshalJSON(files[0], &votes))
			must(t, cdc.UnmarshalJSON(files[1], &header))
			message, err := providertypes.NewMsgSubmitConsumerDoubleVoting("2", account, &votes, &header)
			must(t, err)
			must(t, message.ValidateBasic())
			must(t, header.ValidateBasic())

			evidence, err := cmttypes.DuplicateVoteEvidenceFromProto(&votes)
			must(t, err)
			set, err := cmttypes.ValidatorSetFromProto(header.ValidatorSet)
			must(t, err)
			_, validator := set.GetByAddress(evidence.VoteA.ValidatorAddress)
			key, err := cryptocodec.FromCmtPubKeyInterface(validator.PubKey)
			must(t, err)
			must(t, keeper.Keeper{}.VerifyDoubleVotingEvidence(*evidence, header.Header.ChainID, key))
			if !slices.Equal(named, []string{validator.Address.String()}) {
				t.Errorf("the provider punishes %s, and export named %v", validator.Address, named)
			}
		})
	}
}
