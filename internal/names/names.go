// Package names reads the file in which a user names validators, as CSV or JSON. A name is a label, never proof.
package names

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/shapes"
	"github.com/inquest-bft/inquest/internal/spelling"
	"github.com/inquest-bft/inquest/internal/textfile"
)

const (
	maxFile = 16 << 20
	maxCell = 256
)

// Read returns the labels in a file of names, one for each validator. Its errors name the line, and quote none of it.
func Read(path string) ([]chain.Label, error) {
	data, err := textfile.Read(path, maxFile)
	if err != nil {
		return nil, fmt.Errorf("the file of names: %w", err)
	}
	labels, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("the file of names %s: %w", path, err)
	}
	return labels, nil
}

func parse(data []byte) ([]chain.Label, error) {
	if err := checkText(data); err != nil {
		return nil, err
	}
	read := csvRows
	if start := bytes.TrimSpace(data); len(start) > 0 && (start[0] == '{' || start[0] == '[') {
		read = jsonRows
	}
	rows, err := read(data)
	if err != nil {
		return nil, err
	}
	if len(rows) == 0 {
		return nil, errors.New("it names no validator; give each an address and a name")
	}
	return labelsOf(rows)
}

func checkText(data []byte) error {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xD0\xCF\x11\xE0")) {
		return errors.New(`it is a workbook or an archive; save the sheet as "CSV UTF-8"`)
	}
	line := 0
	for text := range bytes.Lines(data) {
		if line++; !utf8.Valid(text) {
			return fmt.Errorf(`line %d is not UTF-8, and its code page cannot be known; save the file as "CSV UTF-8"`, line)
		}
	}
	return nil
}

// column is what a cell says about a validator.
type column uint8

const (
	ignored column = iota
	address
	key
	name
	operator
	provider
	columns
)

// headings are in lower case, with only their letters.
var headings = map[string]column{
	"address": address, "validator": address, "validatoraddress": address, "consensusaddress": address,
	"valcons": address, "hexaddress": address, "consumeraddress": address,
	"key": key, "pubkey": key, "publickey": key, "consensuskey": key, "consensuspubkey": key, "consumerkey": key,
	"name": name, "moniker": name, "validatorname": name,
	"operator": operator, "operatoraddress": operator, "valoper": operator,
	"provider": provider, "provideraddress": provider, "providervalidator": provider,
}

func columnOf(heading string) column {
	return headings[strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, heading)]
}

// row is one validator's entry, with its place in the file for messages.
type row struct {
	place string
	cells [columns]string
}

// set drops the spaces and invisible marks that pasting leaves around a value.
func (r *row) set(c column, cell string) {
	cell = strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r == '\u200B' || r == '\uFEFF' })
	if c != ignored && r.cells[c] == "" {
		r.cells[c] = cell
	}
}

func (r *row) label() (chain.Label, error) {
	label := chain.Label{Name: r.cells[name], Operator: r.cells[operator]}
	if len(label.Name) > maxCell || len(label.Operator) > maxCell {
		return label, fmt.Errorf("the name or the operator is longer than the limit of %d bytes", maxCell)
	}
	var err error
	if label.Validator, err = identify(cmp.Or(r.cells[address], r.cells[key])); err != nil {
		return label, fmt.Errorf("the address or key: %w", err)
	}
	if r.cells[key] != "" {
		if derived, err := identify(r.cells[key]); err != nil || derived != label.Validator {
			return label, errors.New("the key is not that of the address")
		}
	}
	if r.cells[provider] != "" {
		if label.Provider, err = identify(r.cells[provider]); err != nil {
			return label, fmt.Errorf("the provider: %w", err)
		}
	}
	return label, nil
}

// identify reads a consensus address, or a consensus key by itself or in JSON.
func identify(cell string) (chain.Address, error) {
	// These keep a spreadsheet from reading an address as a number.
	if quoted, ok := strings.CutPrefix(cell, `="`); ok {
		cell = strings.TrimSuffix(quoted, `"`)
	}
	cell = strings.TrimPrefix(cell, "'")
	address, err := spelling.Address([]byte(cell))
	if err == nil {
		return address, nil
	}
	key, _ := spelling.BareKey([]byte(cell))
	if found, _ := shapes.Decode([]byte(cell)); len(found.Keys) == 1 {
		key = found.Keys[0]
	}
	if address, ok := key.Address(); ok {
		return address, nil
	}
	switch {
	case cell == "":
		err = errors.New("it is missing")
	case strings.Contains(strings.ToUpper(cell), "E+") && cell[0]-'0' < 10:
		err = errors.New("a spreadsheet has rounded it as a number; format the column as text and paste it again")
	}
	return address, err
}

func labelsOf(rows []row) ([]chain.Label, error) {
	var labels []chain.Label
	var places []string
	index := map[chain.Address]int{}
	for _, r := range rows {
		label, err := r.label()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", r.place, err)
		}
		if i, twice := index[label.Validator]; !twice {
			index[label.Validator] = len(labels)
			labels, places = append(labels, label), append(places, r.place)
		} else if labels[i] != label {
			return nil, fmt.Errorf("%s and %s say different things of validator %s; keep one", places[i], r.place, label.Validator)
		}
	}
	// A consumer chain's key goes by its provider validator's name, unless it has its own.
	for i := range labels {
		if at, listed := index[labels[i].Provider]; listed && labels[i].Provider != (chain.Address{}) {
			labels[i].Name = cmp.Or(labels[i].Name, labels[at].Name)
			labels[i].Operator = cmp.Or(labels[i].Operator, labels[at].Operator)
		}
	}
	return labels, nil
}
