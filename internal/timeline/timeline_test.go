package timeline_test

import (
	"encoding/csv"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/internal/timeline"
)

func incidentNamed(name string) []timeline.Incident {
	at := time.Date(2026, 1, 2, 4, 4, 5, 6, time.FixedZone("", 3600))
	return []timeline.Incident{{
		ChainID: name, Height: 7, Title: "Height 7", Summary: []string{"It forked."},
		Entries: []timeline.Entry{{Time: at, Round: new(int32), Kind: "prevote", Validator: "AB", Name: name, Text: "Voted.", Sources: []string{name}}},
	}}
}

func TestOutsideTextIsNoMarkup(t *testing.T) {
	for name, want := range map[string]string{
		"a|b":                      `a\|b`,
		"x\n# y":                   `x\\n\# y`,
		"<img src=x>":              `\<img src=x\>`,
		"![a](https://b.example)":  `\!\[a\](https\://b.example)`,
		"@team www.b.example `c` ": "\\@team www\\.b.example \\`c\\` ",
	} {
		var out strings.Builder
		if err := timeline.WriteMarkdown(&out, incidentNamed(name)); err != nil {
			t.Fatal(err)
		}
		row := "| 2026-01-02T03:04:05.000000006Z | 0 | " + want + " (AB) | Voted. | " + want + " |\n"
		if !strings.HasSuffix(out.String(), row) || !strings.Contains(out.String(), "\n## "+want+": Height 7\n") {
			t.Errorf("want %q, got\n%s", row, &out)
		}
	}
}

func TestOutsideTextIsNoFormula(t *testing.T) {
	for name, want := range map[string]string{
		"=1+1": "'=1+1", " @SUM(A1)": "' @SUM(A1)", "-2": "'-2", "a;+1": "a;'+1", "\t=1": `\t=1`, `a,"b"`: `a,"b"`, "chain-1": "chain-1",
	} {
		var out strings.Builder
		if err := timeline.WriteCSV(&out, incidentNamed(name)); err != nil {
			t.Fatal(err)
		}
		rows, err := csv.NewReader(strings.NewReader(out.String())).ReadAll()
		row := []string{want, "7", "0", "2026-01-02T03:04:05.000000006Z", "prevote", "AB", want, "", "Voted.", want}
		if err != nil || len(rows) != 2 || !slices.Equal(rows[1], row) {
			t.Errorf("want %q, got %q (%v)", row, rows, err)
		}
	}
}
