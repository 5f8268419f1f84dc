package files

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

// maxOwn bounds Inquest's own files, which are decoded whole.
const maxOwn = 64 << 20

// ownFormats decode Inquest's own files, by the "type" of their JSON object.
var ownFormats = map[string]func(object []byte) (collector.Batch, error){
	chain.TestimonyType: decodeTestimony,
}

// mayBeOwn looks where the type stands as Inquest writes it, or after jq has sorted the fields.
func mayBeOwn(head []byte) bool {
	return bytes.Contains(head[:min(len(head), 2048)], []byte(`"inquest/`))
}

// decodeOwn decodes a run of Inquest's own objects. It returns nothing if the text begins with anything else.
func decodeOwn(text []byte) ([]collector.Batch, error) {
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
		decode := ownFormats[mark.Type]
		switch {
		case decode == nil && (len(batches) == 0 || errors.Is(err, io.EOF)):
			return batches, nil
		case decode == nil:
			return batches, unusable("other text follows the testimony; keep each in a file of its own")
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
