package web

import (
	"strconv"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/view"
)

// value is what a vote is for, as it is drawn: a letter on a colour, with the hash.
type value struct {
	Hash chain.Hash
	// Label is "" for nil, and for a block that the page has no letter for.
	Label, Tone string
}

// palette gives each of a height's blocks one letter and colour on every page.
type palette map[chain.Hash]value

func paletteOf(blocks []view.Block) palette {
	p := make(palette, len(blocks))
	for _, b := range blocks {
		p[b.Hash] = value{b.Hash, b.Label, toneOf(b.Label)}
	}
	return p
}

// toneOf is the class that colours a block. It goes by the label, since a page may show only some of a height's blocks.
// The colours of A and B are never used again: they are those of a fork's branches.
func toneOf(label string) string {
	switch label {
	case "A":
		return "b0"
	case "B":
		return "b1"
	case "":
		return "b2"
	}
	return "b" + strconv.Itoa(2+int(label[0]+1)%4)
}

// Value returns how a block, or nil, is drawn.
func (p palette) Value(block chain.Hash) value {
	if v, ok := p[block]; ok {
		return v
	}
	return value{Hash: block}
}

// paletteAt is for pages that show a height's blocks without its grid. Without the height they go by hashes alone.
func (f *frame) paletteAt(height int64) palette {
	h, err := view.HeightOf(f.source, height, 0)
	if err != nil {
		return nil
	}
	return paletteOf(h.Values)
}

// segment is a stretch of a bar of voting power.
type segment struct{ Class, X, Width string }

// bar lays powers side by side, out of a total.
type bar struct {
	Segments    []segment
	used, total int64
}

func (b *bar) add(class string, power int64) {
	power = min(power, b.total-b.used)
	if power > 0 {
		b.Segments = append(b.Segments, segment{class, percent(b.used, b.total), percent(power, b.total)})
		b.used += power
	}
}
