package names

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// defaultLayout is that of a file with no headings.
var defaultLayout = []column{address, name, operator, provider}

// csvRows takes the delimiter under which the table starts soonest.
func csvRows(data []byte) ([]row, error) {
	data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	data = bytes.TrimRight(data, "\x1A\x00")
	var best *table
	for _, delimiter := range ",;\t|" {
		if t := openTable(data, delimiter); t != nil && (best == nil || t.start < best.start) {
			best = t
		}
	}
	if best == nil {
		return nil, errors.New("it has no table; start it with a line of headings, such as address,name,operator,provider")
	}
	return best.rows()
}

// table is a file of cells, read as far as its headings or its first row.
type table struct {
	in     *csv.Reader
	start  int
	layout []column
	// first is the first row of a table with no headings.
	first []string
}

// openTable passes the title lines above a table. It returns nil if it finds no table.
func openTable(data []byte, delimiter rune) *table {
	const maxTitleLines = 50
	t := &table{in: csv.NewReader(bytes.NewReader(data))}
	t.in.Comma, t.in.FieldsPerRecord, t.in.LazyQuotes, t.in.TrimLeadingSpace = delimiter, -1, true, delimiter != '\t'
	for range maxTitleLines {
		cells, err := t.in.Read()
		if err != nil {
			return nil
		}
		t.start, _ = t.in.FieldPos(0)
		if t.layout = layoutOf(cells); t.layout != nil {
			return t
		}
		if _, err := identify(strings.TrimSpace(cells[0])); err == nil && len(cells) > 1 {
			// Headings that were not understood may order the columns in any way.
			if t.start > 1 && !onlyCommentsAbove(data, t.start) {
				return nil
			}
			t.layout, t.first = defaultLayout, cells
			return t
		}
	}
	return nil
}

func onlyCommentsAbove(data []byte, line int) bool {
	for _, text := range bytes.SplitN(data, []byte("\n"), line)[:line-1] {
		if text = bytes.TrimSpace(text); len(text) > 0 && text[0] != '#' {
			return false
		}
	}
	return true
}

// layoutOf returns the columns that the cells are headings for, or nil if they do not head a table of names.
func layoutOf(cells []string) []column {
	layout := make([]column, len(cells))
	for i, cell := range cells {
		layout[i] = columnOf(cell)
	}
	has := func(wanted ...column) bool {
		return slices.ContainsFunc(layout, func(c column) bool { return slices.Contains(wanted, c) })
	}
	if !has(address, key) || !has(name, operator, provider) {
		return nil
	}
	return layout
}

func (t *table) rows() ([]row, error) {
	var rows []row
	for cells := t.first; ; {
		if len(cells) > 0 && !strings.HasPrefix(cells[0], "#") && !slices.Equal(layoutOf(cells), t.layout) {
			r, err := t.row(cells)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", r.place, err)
			}
			if r.cells != [columns]string{} {
				rows = append(rows, r)
			}
		}
		if len(rows) > maxRows {
			return nil, errTooManyRows
		}
		var err error
		if cells, err = t.in.Read(); errors.Is(err, io.EOF) {
			return rows, nil
		} else if err != nil {
			return nil, err
		}
	}
}

func (t *table) row(cells []string) (row, error) {
	line, _ := t.in.FieldPos(0)
	r := row{place: fmt.Sprintf("line %d", line)}
	for i, cell := range cells {
		switch {
		case i >= len(t.layout) && strings.TrimSpace(cell) != "":
			return r, fmt.Errorf("it has more cells than the table has columns; put quotes around a name with %q in it", t.in.Comma)
		case i >= len(t.layout):
		case t.layout[i] != ignored && strings.Contains(strings.TrimSpace(cell), "\n"):
			return r, errors.New("a cell runs over several lines; a closing quote may be missing")
		default:
			r.set(t.layout[i], cell)
		}
	}
	return r, nil
}
