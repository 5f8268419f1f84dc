// Package text prepares words for people: it keeps outside text harmless on a terminal, and formats counts and shares.
package text

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Clean escapes whatever a terminal would act on or hide: control characters, line breaks, direction marks and bytes
// that are not UTF-8. Every moniker, chain ID, file name and error from outside goes through it before it is printed.
func Clean(s string) string {
	var out strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if r == utf8.RuneError && size == 1 || !unicode.IsGraphic(r) {
			quoted := strconv.QuoteToASCII(s[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		} else {
			out.WriteString(s[:size])
		}
		s = s[size:]
	}
	return out.String()
}

// Count writes "1 vote" or "3 votes".
func Count[N ~int | ~int32 | ~int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Share writes a part of a total as a percentage.
func Share(part, total int64) string {
	if total == 0 {
		return "an unknown share"
	}
	return fmt.Sprintf("%.1f%%", 100*float64(part)/float64(total))
}

// List joins words as "a, b and c".
func List(words []string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:len(words)-1], ", ") + " and " + words[len(words)-1]
}

// Heights writes "height 5" or "heights 5 to 9".
func Heights(from, to int64) string {
	if to <= from {
		return fmt.Sprintf("height %d", from)
	}
	return fmt.Sprintf("heights %d to %d", from, to)
}

// Spoken turns a name for programs, such as duplicate_vote, into words.
func Spoken[S ~string](name S) string { return strings.ReplaceAll(string(name), "_", " ") }

// Clip cuts s to a number of bytes, never within a character, and marks the cut.
func Clip(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	return strings.ToValidUTF8(s[:limit], "") + "…"
}
