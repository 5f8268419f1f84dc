// Package names reads the file in which a user names validators, as CSV or JSON. A name is a label, never proof.
package names

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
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
	maxRows = 100_000
)

var errTooManyRows = fmt.Errorf("it has more than the limit of %d entries", maxRows)

// Read returns the labels in files of names, one for each validator. Its errors name the line, and quote none of it.
func Read(paths ...string) ([]chain.Label, error) {
	var all register
	for _, path := range paths {
		data, err := textfile.Read(path, maxFile)
		if err != nil {
			return nil, fmt.Errorf("the file of names: %w", err)
		}
		if err := all.addFile(path, data); err != nil {
			return nil, fmt.Errorf("the file of names %s: %w", path, err)
		}
	}
	return all.withProvidersNames(), nil
}

// decoration matches the fences and comments that come with text from a chat or an editor.
var decoration = regexp.MustCompile("(?m)^[ \t]*(```|//)[^\r\n]*")

func parse(data []byte) ([]row, error) {
	if err := checkText(data); err != nil {
		return nil, err
	}
	data = decoration.ReplaceAll(data, nil)
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, errors.New("it is empty")
	}
	read := csvRows
	if start := bytes.TrimSpace(data); len(start) > 0 && (start[0] == '{' || start[0] == '[') {
		read = jsonRows
	}
	rows, err := read(data)
	if err == nil && len(rows) == 0 {
		err = errors.New("it names no validator; give each an address and a name")
	}
	return rows, err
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
	"operator": operator, "operatoraddress": operator, "valoper": operator, "provideroperatoraddress": operator,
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
