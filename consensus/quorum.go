// Package consensus is the reference for what an honest Tendermint validator does: quorums, the lock rules, proposer
// rotation, the signer and the state machine. It is pure: no clock, file, network or goroutine.
package consensus

// Quorum returns the least power that is more than two thirds of total.
func Quorum(total int64) int64 { return total/3*2 + total%3*2/3 + 1 }

// HasQuorum reports whether power is more than two thirds of total. Two thirds exactly is no quorum.
func HasQuorum(power, total int64) bool { return power >= Quorum(total) }

// OverOneThird reports whether power is more than one third of total.
func OverOneThird(power, total int64) bool { return power > total/3 }
