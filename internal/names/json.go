package names

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/inquest-bft/inquest/internal/textfile"
)

// jsonRows finds the entries in one document or several: objects with the same fields as a table's columns, or fields
// whose name is an address.
func jsonRows(data []byte) ([]row, error) {
	if err := textfile.CheckEntries(data, maxRows); err != nil {
		return nil, err
	}
	var found entries
	for documents := json.NewDecoder(bytes.NewReader(data)); ; {
		var document json.RawMessage
		err := documents.Decode(&document)
		if errors.Is(err, io.EOF) {
			return found, nil
		}
		if err != nil {
			at := int64(len(data))
			if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
				at = min(at, syntax.Offset)
			}
			return nil, fmt.Errorf("the JSON is broken at line %d", 1+bytes.Count(data[:at], []byte("\n")))
		}
		if found.search(document, 0); len(found) > maxRows {
			return nil, errTooManyRows
		}
	}
}

type (
	entries []row
	object  map[string]json.RawMessage
)

func (e *entries) search(value json.RawMessage, depth int) {
	const maxDepth = 6
	var list []json.RawMessage
	var fields object
	switch {
	case depth > maxDepth:
	case json.Unmarshal(value, &list) == nil:
		for _, element := range list {
			e.search(element, depth+1)
		}
	case json.Unmarshal(value, &fields) == nil:
		if r := rowOf(fields); r.cells[address]+r.cells[key]+r.cells[operator]+r.cells[provider] != "" || depth > 0 && r.cells[name] != "" {
			e.add(r)
			return
		}
		e.searchFields(fields, depth)
	}
}

func (e *entries) searchFields(fields object, depth int) {
	names := slices.Sorted(maps.Keys(fields))
	byAddress := slices.ContainsFunc(names, func(field string) bool { _, err := identify(field); return err == nil })
	for _, field := range names {
		if !byAddress {
			e.search(fields[field], depth+1)
			continue
		}
		var r row
		var inner object
		if json.Unmarshal(fields[field], &inner) == nil {
			r = rowOf(inner)
		} else {
			r.set(name, cellOf(fields[field]))
		}
		r.set(address, field)
		e.add(r)
	}
}

func (e *entries) add(r row) {
	r.place = fmt.Sprintf("entry %d", len(*e)+1)
	*e = append(*e, r)
}

func rowOf(fields object) row {
	var r row
	for _, field := range slices.Sorted(maps.Keys(fields)) {
		r.set(columnOf(field), cellOf(fields[field]))
	}
	// The staking module keeps the name here.
	var description struct {
		Moniker string `json:"moniker"`
	}
	if json.Unmarshal(fields["description"], &description) == nil {
		r.set(name, description.Moniker)
	}
	return r
}

// cellOf returns a string's content, nothing for null, and the JSON of any other value, such as a key.
func cellOf(value json.RawMessage) string {
	var cell string
	if json.Unmarshal(value, &cell) != nil {
		return string(value)
	}
	return cell
}
