package names

import (
	"cmp"
	"fmt"

	"github.com/inquest-bft/inquest/chain"
)

// register joins what the rows of several files say of each validator.
type register struct {
	labels []chain.Label
	first  map[chain.Address]mention
}

// mention is where a validator first stands, in the files and in labels.
type mention struct {
	path, place string
	index       int
}

func (g *register) addFile(path string, data []byte) error {
	rows, err := parse(data)
	if err != nil {
		return err
	}
	if g.first == nil {
		g.first = map[chain.Address]mention{}
	}
	for _, r := range rows {
		label, err := r.label()
		if err != nil {
			return fmt.Errorf("%s: %w", r.place, err)
		}
		earlier, twice := g.first[label.Validator]
		if !twice {
			g.first[label.Validator] = mention{path, r.place, len(g.labels)}
			g.labels = append(g.labels, label)
			continue
		}
		held := &g.labels[earlier.index]
		if fill(*held, label) != fill(label, *held) {
			if earlier.path != path {
				earlier.place += " of " + earlier.path
			}
			return fmt.Errorf("%s and %s say different things of validator %s; keep one", earlier.place, r.place, label.Validator)
		}
		*held = fill(*held, label)
	}
	return nil
}

// fill takes from other what label leaves empty.
func fill(label, other chain.Label) chain.Label {
	label.Name, label.Operator = cmp.Or(label.Name, other.Name), cmp.Or(label.Operator, other.Operator)
	label.Provider = cmp.Or(label.Provider, other.Provider)
	return label
}

// withProvidersNames lets a consumer chain's key go by its provider validator's name, unless it has its own.
func (g *register) withProvidersNames() []chain.Label {
	for i, label := range g.labels {
		if provider, listed := g.first[label.Provider]; listed && label.Provider != (chain.Address{}) {
			g.labels[i] = fill(label, g.labels[provider.index])
		}
	}
	return g.labels
}
