package shapes

import "github.com/inquest-bft/inquest/collector/internal/sparse"

// The fields that any shape has.
const (
	_ sparse.Key = iota
	kAddress
	kApp
	kAppHash
	kAppState
	kBlock
	kBlockHeight
	kBlockID
	kBlockIDFlag
	kBls12381
	kBytes
	kByzantineValidators
	kChainID
	kChunk
	kCode
	kCommit
	kConflictingBlock
	kConsensus
	kConsensusHash
	kConsensusPubKey
	kData
	kDataHash
	kDescription
	kEd25519
	kError
	kEvidence
	kEvidenceHash
	kGenesisTime
	kHash
	kHeader
	kHeight
	kHeightRoundStep
	kHeightVoteSet
	kIndex
	kInitialHeight
	kKey
	kLastBlockID
	kLastCommit
	kLastCommitHash
	kLastResultsHash
	kLastValidators
	kLockedBlock
	kLockedBlockHash
	kMessage
	kMldsa65
	kMoniker
	kName
	kNanos
	kNetwork
	kNextValidatorSet
	kNextValidatorsHash
	kNodeInfo
	kOperatorAddress
	kPagination
	kParts
	kPOLRound
	kPower
	kPrecommits
	kPrevotes
	kPrivKey
	kProof
	kProposalBlock
	kProposer
	kProposerAddress
	kProposerPriority
	kPubKey
	kPubKeyBytes
	kPubKeyType
	kRound
	kSDKBlock
	kSeconds
	kSecp256k1
	kSecp256k1eth
	kSignature
	kSignatures
	kSignedHeader
	kStartTime
	kStep
	kSum
	kTime
	kTimestamp
	kTotal
	kType
	kValidatorAddress
	kValidators
	kValidatorSet
	kValidatorsHash
	kValidBlock
	kValue
	kVersion
	kVoteA
	kVoteB
	kVotes
)

// keys are in lower case and without underscores, so that one entry covers total_voting_power, totalVotingPower and
// TotalVotingPower.
var keys = map[string]sparse.Key{
	"address": kAddress, "app": kApp, "apphash": kAppHash, "appstate": kAppState, "block": kBlock,
	"blockheight": kBlockHeight, "blockid": kBlockID, "blockidflag": kBlockIDFlag, "bls12381": kBls12381,
	"bytes": kBytes, "byzantinevalidators": kByzantineValidators, "chainid": kChainID, "chunk": kChunk,
	"code": kCode, "commit": kCommit, "conflictingblock": kConflictingBlock, "consensus": kConsensus,
	"consensushash": kConsensusHash, "consensuspubkey": kConsensusPubKey, "data": kData, "datahash": kDataHash,
	"description": kDescription, "ed25519": kEd25519, "error": kError, "evidence": kEvidence,
	"evidencehash": kEvidenceHash, "genesistime": kGenesisTime, "hash": kHash, "header": kHeader, "height": kHeight,
	"height/round/step": kHeightRoundStep, "heightvoteset": kHeightVoteSet, "index": kIndex,
	"initialheight": kInitialHeight, "key": kKey, "lastblockid": kLastBlockID, "lastcommit": kLastCommit,
	"lastcommithash": kLastCommitHash, "lastresultshash": kLastResultsHash, "lastvalidators": kLastValidators,
	"lockedblock": kLockedBlock, "lockedblockhash": kLockedBlockHash, "message": kMessage, "mldsa65": kMldsa65,
	"moniker": kMoniker, "name": kName, "nanos": kNanos, "network": kNetwork, "nextvalidatorset": kNextValidatorSet,
	"nextvalidatorshash": kNextValidatorsHash, "nodeinfo": kNodeInfo, "operatoraddress": kOperatorAddress,
	"pagination": kPagination, "parts": kParts, "polround": kPOLRound, "power": kPower, "precommits": kPrecommits,
	"prevotes": kPrevotes, "privkey": kPrivKey, "proof": kProof, "proposalblock": kProposalBlock,
	"proposer": kProposer, "proposeraddress": kProposerAddress, "proposerpriority": kProposerPriority,
	"pubkey": kPubKey, "pubkeybytes": kPubKeyBytes, "pubkeytype": kPubKeyType, "round": kRound,
	"sdkblock": kSDKBlock, "seconds": kSeconds, "secp256k1": kSecp256k1, "secp256k1eth": kSecp256k1eth,
	"signature": kSignature, "signatures": kSignatures, "signedheader": kSignedHeader, "starttime": kStartTime,
	"step": kStep, "sum": kSum, "time": kTime, "timestamp": kTimestamp, "total": kTotal, "type": kType,
	"validatoraddress": kValidatorAddress, "validators": kValidators, "validatorset": kValidatorSet,
	"validatorshash": kValidatorsHash, "validblock": kValidBlock, "value": kValue, "version": kVersion,
	"votea": kVoteA, "voteb": kVoteB, "votes": kVotes,

	// Other spellings.
	"@type": kType, "extendedsignatures": kSignatures, "partsetheader": kParts, "votingpower": kPower,
	// Proto JSON wraps each piece of a block's evidence in its kind.
	"duplicatevoteevidence": kEvidence, "lightclientattackevidence": kEvidence,
}

// Key implements sparse.Handler.
func (*decoder) Key(name []byte) sparse.Key {
	var room [32]byte
	if len(name) > len(room) {
		return 0
	}
	plain := room[:0]
	for _, c := range name {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		if c != '_' {
			plain = append(plain, c)
		}
	}
	return keys[string(plain)]
}

// Keeps implements sparse.Handler. It keeps the lists that mean something only together with their parent.
func (*decoder) Keeps(array sparse.Key, element sparse.Value) bool {
	switch array {
	case kSignatures, kValidators, kValidatorSet, kByzantineValidators, kEvidence, kPrevotes, kPrecommits:
		return true
	case kVotes, kHeightVoteSet:
		return element.Has(kPrevotes)
	}
	return false
}
