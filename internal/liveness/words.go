package liveness

import (
	"fmt"

	"github.com/inquest-bft/inquest/internal/text"
)

// HeldUp reports whether anything shows the chain to be held up, even if that may be where the record ends.
func (h *Halt) HeldUp() bool { return h.Stalled || h.Cause != InProgress && h.Cause != Unobserved }

var causeTitles = map[Cause]string{
	Silence: ": silent validators", StateSplit: ": state split", DifferentHeights: ": nodes at different heights",
	NoAgreement: ": no agreement", Idle: ": idle nodes",
}

// Title is the heading of a chain that has stalled.
func (h *Halt) Title() string {
	return fmt.Sprintf("Halt at height %d%s", h.Height, causeTitles[h.Cause])
}

// Gist is the cause in a clause.
func (h *Halt) Gist() string {
	switch h.Cause {
	case Silence:
		return fmt.Sprintf("%s of the power is silent", text.Share(h.SilentPower, h.TotalPower))
	case StateSplit:
		return fmt.Sprintf("a state split, with %d groups that reject each other's blocks", len(h.Camps))
	case DifferentHeights:
		return fmt.Sprintf("some nodes have not got past height %d", h.Height-1)
	case Idle:
		return "the nodes have not begun to vote"
	case NoAgreement:
		return fmt.Sprintf("no block has won by round %d", h.Round)
	}
	return "the votes at hand do not show why"
}

// Notable reports whether a validator fell short more often than a healthy one does: in a tenth of at least ten
// commits, or for ten in a row.
func (a Attendance) Notable() bool {
	const ten = 10
	return a.LongestAbsence >= ten || a.Heights >= ten && (a.Absent+a.Nil+a.Late)*ten > a.Heights
}
