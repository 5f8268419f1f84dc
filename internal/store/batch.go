package store

import (
	"errors"
	"fmt"

	"github.com/dgraph-io/badger/v4"
)

// Batch gathers changes that are written together. The zero Batch is empty.
type Batch struct {
	changes []change
	err     error
}

// change deletes its key if it has no value.
type change struct{ key, value []byte }

// put returns the bytes that the change will take.
func (b *Batch) put(key []byte, value *packer) int {
	b.changes = append(b.changes, change{key, value.bytes})
	return len(key) + len(value.bytes)
}

func (b *Batch) delete(key []byte) { b.changes = append(b.changes, change{key: key}) }

// Commit writes a batch, which is on the disk itself when it returns. A batch of up to MaxPending bytes is written whole
// or not at all. A much larger one is written in parts, in order, so whatever stands for the rest, such as a resume
// point, goes last.
func (s *Store) Commit(b *Batch) error {
	if len(b.changes) == 0 && b.err == nil {
		return nil
	}
	s.dropping.RLock()
	defer s.dropping.RUnlock()
	err := errors.Join(b.err, s.checkSpace())
	for rest := b.changes; err == nil && len(rest) > 0; {
		err = s.db.Update(func(txn *badger.Txn) (err error) {
			rest, err = fill(txn, rest)
			return err
		})
	}
	return s.writeError(err)
}

// fill returns the changes that did not fit in the transaction.
func fill(txn *badger.Txn, changes []change) ([]change, error) {
	for i, c := range changes {
		var err error
		if c.value == nil {
			err = txn.Delete(c.key)
		} else {
			err = txn.Set(c.key, c.value)
		}
		if errors.Is(err, badger.ErrTxnTooBig) && i > 0 {
			return changes[i:], nil
		} else if err != nil {
			return nil, err
		}
	}
	return nil, nil
}

func (s *Store) writeError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot write to the store in %s: %w", s.dir, err)
}
