package shapes

import (
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/internal/wire"
)

// DecodeProtobuf is Decode for one protobuf message: evidence, a block, a light block or a validator set, of any
// version. It reports false for anything else.
func DecodeProtobuf(data []byte) (collector.Batch, bool) { return wire.Decode(data) }
