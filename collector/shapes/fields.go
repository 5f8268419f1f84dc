package shapes

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/internal/sparse"
	"github.com/inquest-bft/inquest/internal/spelling"
)

// fields reads the fields of one message and keeps the first fault. Proto JSON leaves out zero fields, so a missing
// number or hash is no fault.
type fields struct {
	err error
}

func (f *fields) fail(key sparse.Key, err error) {
	if err != nil && f.err == nil {
		f.err = fieldError{key, err}
	}
}

type fieldError struct {
	key sparse.Key
	err error
}

func (e fieldError) Error() string { return fmt.Sprintf("field %s: %v", fieldNames[e.key], e.err) }

// fieldNames are for messages, and so cover the fields that are parsed.
var fieldNames = map[sparse.Key]string{
	kAddress: "address", kApp: "version.app", kAppHash: "app_hash", kBlock: "version.block", kBlockHeight: "block_height",
	kBlockID: "block_id", kBlockIDFlag: "block_id_flag", kConsensusHash: "consensus_hash", kDataHash: "data_hash",
	kEvidenceHash: "evidence_hash", kGenesisTime: "genesis_time", kHash: "hash", kHeight: "height",
	kInitialHeight: "initial_height", kLastCommitHash: "last_commit_hash", kLastResultsHash: "last_results_hash",
	kLockedBlockHash: "locked_block_hash", kNanos: "nanos", kNextValidatorsHash: "next_validators_hash",
	kPOLRound: "pol_round", kPower: "voting_power", kProposerAddress: "proposer_address",
	kProposerPriority: "proposer_priority", kPubKey: "pub_key", kRound: "round", kSeconds: "seconds",
	kSignature: "signature", kStartTime: "start_time", kStep: "step", kTime: "time", kTimestamp: "timestamp",
	kTotal: "total", kType: "type", kValidatorAddress: "validator_address", kValidatorsHash: "validators_hash",
}

var errMissing = errors.New("it is missing")

func (f *fields) integer(object sparse.Value, key sparse.Key) int64 {
	n, err := parseInteger(object.Get(key))
	f.fail(key, err)
	return n
}

func (f *fields) int32(object sparse.Value, key sparse.Key) int32 {
	n := f.integer(object, key)
	if n != int64(int32(n)) {
		f.fail(key, fmt.Errorf("%d is out of range", n))
	}
	return int32(n)
}

// exactLimit is the greatest integer that tools which keep numbers as doubles, such as jq and JavaScript, leave alone.
const exactLimit = 1 << 53

// parseInteger reads a number or a string of digits, and refuses one that may have been rounded.
func parseInteger(v sparse.Value) (int64, error) {
	if !v.Given() {
		return 0, nil
	}
	text := string(bytes.TrimSpace(v.Text()))
	n, err := strconv.ParseInt(text, 10, 64)
	if err == nil && (v.Kind() == sparse.String || -exactLimit <= n && n <= exactLimit) {
		return n, nil
	}
	x, notNumber := strconv.ParseFloat(text, 64)
	switch {
	case notNumber != nil || x != math.Trunc(x):
		return 0, errors.New("it is not a whole number")
	case math.Abs(x) >= math.MaxInt64:
		return 0, errors.New("it is out of range")
	case err == nil && int64(x) != n && strconv.FormatFloat(x, 'f', -1, 64) != text && fmt.Sprintf("%.17g", x) != text:
		return n, nil // No double prints like this.
	case math.Abs(x) <= exactLimit && showsEveryDigit(text, x):
		return int64(x), nil
	}
	return 0, fmt.Errorf("%.40s looks rounded by a tool that keeps numbers as floats; %s", text, saveAgain)
}

const saveAgain = "save the original again, unchanged"

// showsEveryDigit tells 1.2345e4 and 12000.0, which are exact, from 1.2e4, which may be all that is left of 12345.
func showsEveryDigit(text string, x float64) bool {
	mantissa, _, _ := strings.Cut(strings.ToLower(text), "e")
	digits := strings.NewReplacer("-", "", "+", "", ".", "").Replace(mantissa)
	return len(digits) >= len(strconv.FormatFloat(math.Abs(x), 'f', 0, 64))
}

// enum reads a number, or a name that ends in one of the given words.
func (f *fields) enum(v sparse.Value, key sparse.Key, names map[string]int64) int64 {
	text := bytes.TrimSpace(v.Text())
	if len(text) == 1 && text[0]-'0' < 10 {
		return int64(text[0] - '0')
	}
	if n, ok := names[strings.ToUpper(string(text[bytes.LastIndexByte(text, '_')+1:]))]; ok && !bytes.Contains(text, []byte("AGG")) {
		return n
	}
	n, err := parseInteger(v)
	if err != nil {
		f.fail(key, fmt.Errorf("%.40q is unknown: %w", text, chain.ErrUnsupported))
	}
	return n
}

// timeLayouts are those that databases and Go's printing give, besides RFC 3339.
var timeLayouts = []string{
	time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07", "2006-01-02T15:04:05 Z0700 MST",
	"2006-01-02T15:04:05 Z0700", "2006-01-02T15:04:05 Z07:00", "2006-01-02T15:04:05 UTC",
}

func (f *fields) time(v sparse.Value, key sparse.Key) time.Time {
	var t time.Time
	if t.UnmarshalText(v.Text()) == nil {
		return t.UTC()
	}
	return f.unusualTime(v, key)
}

func (f *fields) unusualTime(v sparse.Value, key sparse.Key) time.Time {
	switch {
	case v.Has(kSeconds):
		return time.Unix(f.integer(v, kSeconds), int64(f.int32(v, kNanos))).UTC()
	case !v.Given():
		f.fail(key, errMissing)
		return time.Time{}
	}
	text := strings.ToUpper(strings.TrimSpace(string(v.Text())))
	if day := len(time.DateOnly); len(text) > day && text[day] == ' ' {
		text = text[:day] + "T" + text[day+1:]
	}
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t.UTC()
		}
	}
	f.fail(key, fmt.Errorf("%.40q is not a time with a zone, like 2006-01-02T15:04:05.123456789Z; %s", v.Text(), saveAgain))
	return time.Time{}
}

// hash reads a hash or nothing. Its length is checked where it is used.
func (f *fields) hash(object sparse.Value, key sparse.Key) []byte {
	raw, err := spelling.AppendBytes(nil, object.Get(key).Text())
	f.fail(key, err)
	return raw
}

func (f *fields) address(v sparse.Value, key sparse.Key) chain.Address {
	address, err := spelling.Address(v.Text())
	if !v.Given() {
		err = errMissing
	}
	f.fail(key, err)
	return address
}

func (f *fields) rawBlockID(v sparse.Value) cmtproto.BlockID {
	parts := v.Get(kParts)
	total := f.integer(parts, kTotal)
	if total != int64(uint32(total)) {
		f.fail(kTotal, fmt.Errorf("%d is out of range", total))
	}
	return cmtproto.BlockID{
		Hash:          f.hash(v, kHash),
		PartSetHeader: cmtproto.PartSetHeader{Total: uint32(total), Hash: f.hash(parts, kHash)},
	}
}

func (f *fields) blockID(v sparse.Value) chain.BlockID {
	id, err := chain.BlockIDFromProto(f.rawBlockID(v))
	if v.Given() && v.Kind() != sparse.Object {
		err = errors.New("it is not an object; a tool may have flattened it, so " + saveAgain)
	}
	f.fail(kBlockID, err)
	return id
}
