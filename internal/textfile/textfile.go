// Package textfile turns text as people's tools save it into UTF-8: it drops a byte-order mark and decodes UTF-16 and
// UTF-32, with a mark or without. Bytes in any other encoding pass through unchanged.
package textfile

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// headSize is how much of a text shows its encoding.
const headSize = 16

var utf8Mark = []byte("\xEF\xBB\xBF")

// Wide reports whether a text that begins with head is in UTF-16 or UTF-32.
func Wide(head []byte) bool { return wideEncoding(head) != nil }

func wideEncoding(head []byte) encoding.Encoding {
	head = head[:min(len(head), headSize)]
	switch {
	case bytes.HasPrefix(head, []byte("\xFF\xFE\x00\x00")) || asciiUnits(head, 4, 0):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case bytes.HasPrefix(head, []byte("\x00\x00\xFE\xFF")) || asciiUnits(head, 4, 3):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case bytes.HasPrefix(head, []byte("\xFF\xFE")) || asciiUnits(head, 2, 0):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(head, []byte("\xFE\xFF")) || asciiUnits(head, 2, 1):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// asciiUnits reports whether head is made of units of the given size that are zero but for an ASCII byte at position at.
func asciiUnits(head []byte, size, at int) bool {
	for i, c := range head {
		if (i%size == at) != (c != 0) || c >= 0x80 {
			return false
		}
	}
	return len(head) >= 2*size
}

// Decode returns data as UTF-8 with no mark. The result may share memory with data.
func Decode(data []byte) []byte {
	if wide := wideEncoding(data); wide != nil {
		data, _ = wide.NewDecoder().Bytes(data) // These decoders replace what is invalid and never fail.
	}
	for bytes.HasPrefix(data, utf8Mark) {
		data = data[len(utf8Mark):]
	}
	return data
}

// NewReader returns the text of r as UTF-8 with no mark.
func NewReader(r io.Reader) io.Reader {
	in := bufio.NewReader(r)
	head, _ := in.Peek(headSize) // An error comes again with the first read.
	if wide := wideEncoding(head); wide != nil {
		return transform.NewReader(in, wide.NewDecoder())
	}
	if bytes.HasPrefix(head, utf8Mark) {
		_, _ = in.Discard(len(utf8Mark))
	}
	return in
}

// Read returns the decoded text of a file. It refuses a file of more than limit bytes.
func Read(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d KiB for such a file", path, limit>>10)
	}
	return Decode(data), nil
}
