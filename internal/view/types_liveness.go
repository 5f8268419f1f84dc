package view

import "github.com/inquest-bft/inquest/internal/liveness"

// Halt answers "why has the chain stopped?".
type Halt struct {
	liveness.Halt
	// Names has every validator that the view mentions.
	Names     []Identity `json:"names"`
	Downloads []Download `json:"downloads"`
}

// Participation shows slowness and censorship over a range of heights.
type Participation struct {
	liveness.Participation
	// Names has every validator that the view mentions.
	Names []Identity `json:"names"`
}
