package replay

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/text"
)

// maxShown is how many items of a list the text shows.
const maxShown = 10

// WriteText writes the report for a terminal.
func (r *Report) WriteText(w io.Writer, labels map[chain.Address]chain.Label) error {
	var b bytes.Buffer
	chosen := r.Chosen()
	fmt.Fprintf(&b, "%s\n\n", r.headline())
	fmt.Fprintf(&b, "Chain %s, %s\n", text.Clean(r.ChainID), text.Heights(r.From, r.To))
	for _, v := range r.Validators {
		fmt.Fprintln(&b, strings.TrimSpace(fmt.Sprintf("Validator %s %s", v, text.Clean(labels[v].Name))))
	}
	fmt.Fprintf(&b, "It signed %s and %s.\n\n", text.Count(r.Votes, "vote"), text.Count(r.Proposals, "proposal"))
	r.writeTrials(&b)
	writeList(&b, "Departures", chosen.DepartingAt, explanations(chosen.Departures))
	writeList(&b, "Cannot tell", chosen.DoubtfulAt+len(r.Gaps), append(sentences(r.Gaps), explanations(chosen.Doubts)...))
	notes := append(chosen.assumptions(), sentences(r.Notices)...)
	writeList(&b, "Notes", len(notes), notes)
	r.writeTrace(&b)
	if r.Verdict == Departs {
		b.WriteString("\nA log is unsigned and can be edited, so this is no proof against the validator.\n")
		if r.TraceHeight == 0 {
			fmt.Fprintf(&b, "To follow the lock step by step, add --height %d.\n", chosen.Departures[0].Height)
		}
	}
	_, err := w.Write(b.Bytes())
	return err
}

func (r *Report) headline() string {
	switch r.Verdict {
	case Conforms:
		return fmt.Sprintf("The log conforms to the reference under %s.", r.Rules)
	case Departs:
		first := r.Chosen().Departures[0]
		return fmt.Sprintf("The log DEPARTS from the reference under %s, first at height %d, round %d.", r.Rules, first.Height, first.Round)
	}
	return "The log and the sources are too incomplete to tell."
}

func (r *Report) writeTrials(b *bytes.Buffer) {
	table := tabwriter.NewWriter(b, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "Rules\tVotes in order\tVerdict")
	for _, t := range r.Trials {
		verdict := string(t.Verdict)
		if t.Verdict == Departs {
			verdict += fmt.Sprintf(" at height %d, round %d", t.Departures[0].Height, t.Departures[0].Round)
		}
		fmt.Fprintf(table, "%s\t%d of %d\t%s\n", t.Rules, t.Votes, r.Votes, verdict)
	}
	table.Flush()
}

func (t *Trial) assumptions() (notes []string) {
	if t.Refusals > 0 {
		notes = append(notes, fmt.Sprintf("The node cast %s on a block that it held. No log says whether the application "+
			"refused a block or found it untimely, so that is no departure.", text.Count(t.Refusals, "nil prevote")))
	}
	if t.Assumed > 0 {
		notes = append(notes, fmt.Sprintf("The replay assumed %s that no log records: a peer's claim of a quorum, or whom the "+
			"node took for the proposer.", text.Count(t.Assumed, "input")))
	}
	if t.Unsigned > 0 {
		notes = append(notes, fmt.Sprintf("The log lacks %s that the reference would have signed. Silence is no departure.",
			text.Count(t.Unsigned, "vote")))
	}
	return notes
}

func explanations(mismatches []Mismatch) (lines []string) {
	for _, m := range mismatches {
		if lines = append(lines, m.Explanation); m.Doubt != "" {
			lines[len(lines)-1] += " But " + m.Doubt + "."
		}
	}
	return lines
}

func sentences(notes []detect.Note) (lines []string) {
	for _, n := range notes {
		line := n.Message + "."
		if n.From > 0 {
			line = text.Heights(n.From, n.To) + ": " + line
		}
		lines = append(lines, strings.ToUpper(line[:1])+line[1:])
	}
	return lines
}

func writeList(b *bytes.Buffer, title string, total int, lines []string) {
	if total == 0 {
		return
	}
	fmt.Fprintf(b, "\n%s\n", title)
	for _, line := range lines[:min(len(lines), maxShown)] {
		fmt.Fprintf(b, "  - %s\n", line)
	}
	if total > maxShown {
		fmt.Fprintf(b, "  and %d more; see --json, or narrow the heights with --from and --to\n", total-maxShown)
	}
}

func (r *Report) writeTrace(b *bytes.Buffer) {
	if r.TraceHeight == 0 {
		return
	}
	if len(r.Trace) == 0 {
		fmt.Fprintf(b, "\nThe log holds nothing to replay at height %d.\n", r.TraceHeight)
		return
	}
	fmt.Fprintf(b, "\nHeight %d under %s\n", r.TraceHeight, r.Rules)
	var rows bytes.Buffer
	table := tabwriter.NewWriter(&rows, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "Time (UTC)\tRound\tStep\tLock\tEvent\tOutcome")
	for _, m := range r.Trace {
		lock := "-"
		if m.Lock != nil {
			lock = fmt.Sprintf("%s@%d", m.Lock.Block.Short(), m.Lock.Round)
		}
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\t%s\n", m.Time.Format("15:04:05.000"), m.Round, m.Step, lock, m.Event, m.Outcome)
	}
	table.Flush()
	for row := range strings.Lines(rows.String()) {
		fmt.Fprintln(b, strings.TrimSpace(row))
	}
}
