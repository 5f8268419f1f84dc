package web

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/inquest-bft/inquest/internal/text"
)

// word turns a name for programs, such as not_seen, into one for people.
func word(name string) string { return capital(text.Spoken(name)) }

func capital(s string) string {
	first, size := utf8.DecodeRuneInString(s)
	if size == 0 {
		return ""
	}
	return string(unicode.ToUpper(first)) + s[size:]
}

// sentence gives an error's text a capital and a full stop.
func sentence(s string) string { return capital(strings.TrimSuffix(s, ".")) + "." }

// number groups digits in threes. Heights are left ungrouped, since people paste them into commands.
func number(n int64) string {
	digits := strconv.FormatInt(n, 10)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// share is text.Share for a table's cell, where a small part must not read as none.
func share(part, total int64) string {
	switch written := text.Share(part, total); {
	case total == 0:
		return "–"
	case written == "0.0%" && part > 0:
		return "<0.1%"
	default:
		return written
	}
}

// percent is a length in a bar.
func percent(part, total int64) string {
	if total <= 0 {
		return "0%"
	}
	return fmt.Sprintf("%.2f%%", 100*min(1, float64(part)/float64(total)))
}

// stamp writes every digit of a signed time.
func stamp(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05.000000000 UTC") }

// moment writes a time to the second.
func moment(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05 UTC") }

// ago says roughly how long ago something was.
func ago(t time.Time) string { return since(t) + " ago" }

func since(t time.Time) string {
	const day = 24 * time.Hour
	d := max(0, time.Since(t))
	switch {
	case d < 2*time.Minute:
		return fmt.Sprintf("%d s", d/time.Second)
	case d < 2*time.Hour:
		return fmt.Sprintf("%d min", d/time.Minute)
	case d < 2*day:
		return fmt.Sprintf("%d h", d/time.Hour)
	}
	return fmt.Sprintf("%d days", d/day)
}
