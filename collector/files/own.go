package files

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/textfile"
)

// Limits of Inquest's own files, which are decoded whole.
const (
	maxOwn        = 64 << 20
	maxOwnEntries = 250_000
)

// Decoders read more of Inquest's own files than testimony, by the "type" of their JSON object.
type Decoders map[string]func(object []byte) (collector.Batch, error)

func (d Decoders) of(mark string) func(object []byte) (collector.Batch, error) {
	if mark == chain.TestimonyType {
		return decodeTestimony
	}
	return d[mark]
}

var ownMark = regexp.MustCompile(`"type":\s*"inquest/`)

// mayBeOwn allows for a tool that has moved the type behind other fields, or escaped its slash.
func mayBeOwn(head []byte) bool {
	// Every file is searched, and the search is several times faster from a rare letter.
	return bytes.Contains(head, []byte("quest")) && (bytes.Contains(head, []byte(`inquest/`)) || bytes.Contains(head, []byte(`inquest\/`)))
}

// decodeOwn decodes a run of Inquest's own objects. It returns nothing if the text begins with anything else.
func decodeOwn(text []byte, more Decoders) ([]collector.Batch, error) {
	var batches []collector.Batch
	for objects := json.NewDecoder(bytes.NewReader(text)); ; {
		var object json.RawMessage
		var mark struct {
			Type string `json:"type"`
		}
		err := objects.Decode(&object)
		if err == nil {
			err = json.Unmarshal(object, &mark)
		}
		decode := more.of(mark.Type)
		switch {
		case errors.Is(err, io.ErrUnexpectedEOF) && len(text) >= maxOwn && ownMark.Match(text[:headSize]):
			return batches, unusable(fmt.Sprintf("it is past the limit of %d MiB for testimony or a proof", maxOwn>>20))
		case decode == nil && (len(batches) == 0 || errors.Is(err, io.EOF)):
			return batches, nil
		case decode == nil:
			return batches, unusable("other text follows the testimony or proof; keep each in a file of its own")
		}
		if err := textfile.CheckEntries(object, maxOwnEntries); err != nil {
			return batches, unusable(err.Error())
		}
		batch, err := decode(object)
		if err != nil {
			return batches, unusable(err.Error())
		}
		batches = append(batches, batch)
	}
}

func decodeTestimony(object []byte) (collector.Batch, error) {
	var testimony chain.Testimony
	if err := json.Unmarshal(object, &testimony); err != nil {
		return collector.Batch{}, err
	}
	batch := collector.Batch{ChainID: testimony.ChainID, Votes: append([]chain.Vote(nil), testimony.Votes...)}
	if len(testimony.Signature) > 0 {
		batch.Testimony = []chain.Testimony{testimony}
	}
	return batch, nil
}
