package pipeline

import (
	"fmt"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
)

// Recheck verifies every vote that the findings cite again, alone and with CometBFT's own code, so that no accusation
// rests on the batch verifier or on storage. An error means a fault in Inquest or in the machine.
func Recheck(record detect.Record, findings []detect.Finding) error {
	for _, finding := range findings {
		for _, act := range finding.Acts {
			for i := range act.Votes {
				if vote := &act.Votes[i]; !holdsAlone(record, vote) {
					return fmt.Errorf("the %s of validator %s at height %d, round %d, was held as verified but fails alone; "+
						"no verdict is given. Check this machine's memory and disk, and report it", vote.Type, vote.Validator, vote.Height, vote.Round)
				}
			}
		}
	}
	return nil
}

func holdsAlone(record detect.Record, vote *chain.Vote) bool {
	key, known := record.Key(vote.Validator)
	return known && key.Verify(vote.CometSignBytes(record.ChainID()), vote.Signature)
}
