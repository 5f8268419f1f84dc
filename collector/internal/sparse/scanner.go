package sparse

import (
	"bytes"
	"encoding/binary"
	"io"
	"math/bits"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const windowSize = 64 << 10

// scanner reads JSON's tokens from a window that slides over the input.
type scanner struct {
	in     io.Reader
	window []byte
	at     int
	// lines counts the line breaks that have left the window.
	lines   int
	readErr error
	// fault says what is wrong with the document at hand. It never quotes the input, which may hold a secret.
	fault   string
	scratch []byte
}

// need tries to have n bytes at hand.
func (s *scanner) need(n int) bool {
	for len(s.window)-s.at < n {
		if s.readErr != nil {
			return false
		}
		s.lines += bytes.Count(s.window[:s.at], []byte{'\n'})
		kept := copy(s.window, s.window[s.at:])
		var read int
		read, s.readErr = s.in.Read(s.window[kept:cap(s.window)])
		s.window, s.at = s.window[:kept+read], 0
	}
	return true
}

func (s *scanner) line() int { return 1 + s.lines + bytes.Count(s.window[:s.at], []byte{'\n'}) }

func (s *scanner) fail(why string) {
	if s.fault != "" {
		return
	}
	if s.fault = why; !s.need(1) {
		s.fault = cutOff
	}
}

// next passes white space and returns the byte after it without taking it, or 0 at the end.
func (s *scanner) next() byte {
	if s.at < len(s.window) && s.window[s.at] > ' ' {
		return s.window[s.at]
	}
	return s.passSpace()
}

func (s *scanner) passSpace() byte {
	for s.need(1) {
		for i, c := range s.window[s.at:] {
			if c != ' ' && c != '\n' && c != '\t' && c != '\r' {
				s.at += i
				return c
			}
		}
		s.at = len(s.window)
	}
	return 0
}

// plainLength returns how many bytes come before the first quote, backslash or control character.
func plainLength(b []byte) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	i := 0
	for ; i+8 <= len(b); i += 8 {
		word := binary.LittleEndian.Uint64(b[i:])
		quote, backslash := word^(ones*'"'), word^(ones*'\\')
		if found := ((quote - ones) | (backslash - ones) | (word - ones*' ')) &^ word & highs; found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
	}
	for i < len(b) && b[i] != '"' && b[i] != '\\' && b[i] >= ' ' {
		i++
	}
	return i
}

// text takes the string that starts here and returns its first MaxText bytes, valid until the scanner is next used.
func (s *scanner) text() []byte {
	s.at++
	rest := s.window[s.at:]
	if n := plainLength(rest); n < len(rest) && rest[n] == '"' {
		s.at += n + 1
		return rest[:min(n, MaxText)]
	}
	s.scratch = s.scratch[:0]
	for s.fault == "" && s.need(1) {
		rest = s.window[s.at:]
		n := plainLength(rest)
		s.scratch = append(s.scratch, rest[:n]...)
		s.at += n
		switch {
		case n == len(rest):
		case rest[n] == '"':
			s.at++
			return s.scratch[:min(len(s.scratch), MaxText)]
		case rest[n] == '\\':
			s.scratch = utf8.AppendRune(s.scratch, s.escape())
		default:
			s.fail("a string is broken by a line break or a control character")
		}
		s.scratch = s.scratch[:min(len(s.scratch), MaxText)]
	}
	s.fail(cutOff)
	return nil
}

func (s *scanner) escape() rune {
	if first, ok := s.codeUnit(); ok {
		s.at += codeUnitSize
		if !utf16.IsSurrogate(first) {
			return first
		}
		second, _ := s.codeUnit()
		pair := utf16.DecodeRune(first, second)
		if pair != utf8.RuneError {
			s.at += codeUnitSize
		}
		return pair
	}
	s.at++
	if s.need(1) {
		if i := bytes.IndexByte([]byte(`"\/bfnrt`), s.window[s.at]); i >= 0 {
			s.at++
			return rune("\"\\/\b\f\n\r\t"[i])
		}
	}
	return '\\' // In Shift JIS and GBK, this byte can be half of a letter.
}

const codeUnitSize = len(`\uXXXX`)

// codeUnit looks at an escape of the form \uXXXX, if one is here.
func (s *scanner) codeUnit() (rune, bool) {
	if !s.need(codeUnitSize) || s.window[s.at] != '\\' || s.window[s.at+1] != 'u' {
		return 0, false
	}
	unit, err := strconv.ParseUint(string(s.window[s.at+2:s.at+codeUnitSize]), 16, 16)
	return rune(unit), err == nil
}

// word takes a number, true, false or null. Python's NaN and Infinity spoil only their own field.
func (s *scanner) word() ([]byte, Kind) {
	n := 0
	for n < MaxText && s.need(n+1) && isWordByte(s.window[s.at+n]) {
		n++
	}
	word := s.window[s.at : s.at+n]
	s.at += n
	switch {
	case n > 0 && (word[0] == '-' || word[0]-'0' < 10), string(word) == "NaN", string(word) == "Infinity":
		return word, Number
	case string(word) == "null":
		return nil, Null
	case string(word) == "true" || string(word) == "false":
		return word, Bool
	}
	s.fail("a value is missing or misspelt")
	return nil, Null
}

func isWordByte(c byte) bool {
	return c-'0' < 10 || (c|0x20)-'a' < 26 || c == '-' || c == '+' || c == '.'
}

// seekDocument passes whatever is not JSON, up to a brace or bracket that can open a document. It reports whether one
// was found, whether it follows other text on its line, and whether that text seems to be JSON or holds the last fault.
func (s *scanner) seekDocument(faulted bool) (found, midLine, inJSON bool) {
	for inJSON = faulted; s.need(1); s.at++ {
		switch c := s.window[s.at]; {
		case (c == '{' || c == '[') && s.opensDocument():
			return true, midLine, inJSON
		case c == '\n':
			midLine, inJSON = false, false
		case c > ' ':
			midLine, inJSON = true, inJSON || c == '"' || c == ':' && !midLine
		}
	}
	return false, false, false
}

func (s *scanner) opensDocument() bool {
	followers := "\"}\x00"
	if s.window[s.at] == '[' {
		followers = "{[]\x00"
	}
	return strings.IndexByte(followers, s.follower()) >= 0
}

// follower looks past the byte at hand and the white space after it. It returns 0 if nothing else is near.
func (s *scanner) follower() byte {
	const farthest = 256
	for n := 1; n <= farthest && s.need(n+1); n++ {
		if c := s.window[s.at+n]; c > ' ' {
			return c
		}
	}
	return 0
}
