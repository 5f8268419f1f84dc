package textfile

import (
	"bytes"
	"fmt"
)

// CheckEntries refuses JSON whose lists have more than limit entries in all. Call it before encoding/json, which
// allocates a whole element for each two bytes of [0,0,0] and so can take a hundred times the text's size.
func CheckEntries(json []byte, limit int) error {
	if bytes.Count(json, []byte(","))+bytes.Count(json, []byte("[")) <= limit {
		return nil
	}
	var open []byte
	entries, quoted := 0, false
	for i := 0; i < len(json); i++ {
		switch c := json[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '{':
			open = append(open, c)
		case c == '[':
			open, entries = append(open, c), entries+1
		case len(open) == 0:
		case c == '}' || c == ']':
			open = open[:len(open)-1]
		case c == ',' && open[len(open)-1] == '[':
			entries++
		}
		if entries > limit {
			return fmt.Errorf("its lists have more than the limit of %d entries", limit)
		}
	}
	return nil
}
