// Package evidence turns proven findings into files that others act on.
//
// A proof file shows one validator's offence to anyone, offline: Prove writes it and Verify checks it. Verify shares
// the message model and the lock rules with package detect, and none of its judging.
//
// Chain evidence is what a CometBFT node takes: Build makes it from findings. A Charge is a proof or a piece of
// evidence read back from a file, on its way to a node or into the format of another chain. Nothing that this package
// builds names a validator that is not proven, although nodes would accept some evidence that does.
//
// A Challenge asks a validator to justify a vote. A Reorg is a proposal to carry on from one branch of a fork, which
// validators sign and each client checks by its own validator set and threshold.
package evidence
