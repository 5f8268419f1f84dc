package datadir

import (
	"cmp"
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/inquest-bft/inquest/collector/internal/wire"
)

// The state is read field by field, since its consensus parameters differ between versions and the generated types
// drop the keys that CometBFT 1.x writes.
const (
	stateChainID        = 2
	stateLastHeight     = 3
	stateNextValidators = 6
	stateValidators     = 7
	stateLastValidators = 8
	stateInitialHeight  = 14

	infoSet         = 1
	infoLastChanged = 2
)

// checkpointEvery is how often a node stores a set in full that has not changed.
const checkpointEvery = 100_000

func (r *reader) readState(state []byte) error {
	if r.chainID = string(wire.Field(state, stateChainID)); r.chainID == "" {
		return unusable("the state store is damaged: its latest state names no chain")
	}
	last := number(state, stateLastHeight)
	next := max(last+1, number(state, stateInitialHeight))
	// These three carry the priorities that the node itself had, which tell whose turn it was when the chain stopped.
	for i, field := range []protowire.Number{stateLastValidators, stateValidators, stateNextValidators} {
		if height := next - 1 + int64(i); height >= max(last, 1) && r.wants(height) {
			r.addSet(wire.Field(state, field), height)
		}
	}
	return r.readSets(r.upTo(next))
}

// readSets walks down from a height and takes each set where it is stored in full, until it has the one that was in
// force at From or the store has no more.
func (r *reader) readSets(height int64) error {
	for height >= max(r.From, 1) {
		info, err := r.record(sets, height)
		if errors.Is(err, errMissing) {
			return nil // Pruned, or before the chain began. A height left without its set is reported when it is judged.
		}
		stored := height
		if err == nil && wire.Field(info, infoSet) == nil {
			stored, info, err = r.fullSet(height, number(info, infoLastChanged))
		}
		if err != nil {
			r.damage.note(height, err)
			return nil
		}
		r.addSet(wire.Field(info, infoSet), stored)
		if err := r.flushIfFull(); err != nil {
			return err
		}
		height = stored - 1
	}
	return nil
}

// fullSet finds the record that holds the set of a height. A node that began from a snapshot has no earlier checkpoint.
func (r *reader) fullSet(height, lastChanged int64) (stored int64, info []byte, err error) {
	for _, stored := range []int64{max(lastChanged, height-height%checkpointEvery), lastChanged} {
		if info, err = r.record(sets, stored); err == nil && stored < height && wire.Field(info, infoSet) != nil {
			return stored, info, nil
		}
	}
	return 0, nil, cmp.Or(err, fmt.Errorf("the validator set of height %d is not where its record points", height))
}

func (r *reader) addSet(encoded []byte, height int64) {
	lists := len(r.batch.Lists)
	if err := wire.AddValidatorSet(&r.batch, encoded, height); err != nil {
		r.damage.note(height, fmt.Errorf("the validator set of height %d: %w", height, err))
	}
	for _, list := range r.batch.Lists[lists:] {
		r.listed += len(list.Validators)
	}
}

// number returns an integer field of a message, or 0 if it is absent.
func number(message []byte, want protowire.Number) int64 {
	for len(message) > 0 {
		field, kind, size := protowire.ConsumeField(message)
		if size < 0 {
			break
		}
		if field == want && kind == protowire.VarintType {
			value, _ := protowire.ConsumeVarint(message[protowire.SizeTag(field):])
			return int64(value)
		}
		message = message[size:]
	}
	return 0
}
