package files

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"sync"
	"unicode/utf8"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/internal/wire"
	"github.com/inquest-bft/inquest/collector/shapes"
	"github.com/inquest-bft/inquest/collector/wal"
	saved "github.com/inquest-bft/inquest/internal/archive"
	"github.com/inquest-bft/inquest/internal/textfile"
)

const (
	// headSize reaches past a block part, so that a log which starts inside one still shows that it is binary.
	headSize    = 128 << 10
	maxProtobuf = 32 << 20

	byteOrderMark = "\uFEFF"
)

var buffers = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, wal.SniffSize) }}

// reading is the work on one input and on all that is packed in it.
type reading struct {
	ctx      context.Context
	deliver  collector.Sink
	from, to int64
	count    func(bytes int64)
	decoders Decoders

	maxUnpacked      int64
	packed, unpacked int64
	members          int
	// pastLimit and refused end the reading: a limit on archives, and an error of deliver.
	pastLimit, refused error
	batches            int
}

// err returns what must end the whole collection. Trouble with the input itself is delivered instead.
func (r *reading) err() error {
	if r.refused != nil {
		return r.refused
	}
	return r.ctx.Err()
}

func (r *reading) send(b collector.Batch) error {
	if r.err() == nil {
		r.batches++
		r.refused = r.deliver(b)
	}
	return r.err()
}

func (r *reading) skip(name string, why error) {
	_ = r.send(collector.Batch{Origin: name, Skipped: []collector.Skipped{skipped(name, why)}}) // See err.
}

func skipped(name string, why error) collector.Skipped {
	json, isJSON := errors.AsType[*shapes.UnusableError](why)
	unrelated := isJSON && json.Unrelated || errors.Is(why, errSecret) || errors.Is(why, errOtherBinary)
	return collector.Skipped{Path: name, Reason: describe(why), Unrelated: unrelated}
}

func (r *reading) input(name string, content io.Reader) error {
	r.read(name, content, 0)
	return r.err()
}

// read takes what content holds, at the given depth in archives, and reports what went wrong with it.
func (r *reading) read(name string, content io.Reader, depth int) {
	before := r.batches
	err := r.recognise(name, content, depth)
	switch {
	case err == nil || depth > 0 && r.pastLimit != nil:
	case r.batches == before:
		r.skip(name, err)
	default:
		gap := collector.Gap{Reason: "it was read only in part: " + describe(err)}
		_ = r.send(collector.Batch{Origin: name, Gaps: []collector.Gap{gap}}) // See err.
	}
}

// unusable is the reason why an input that could be read gives nothing.
type unusable string

func (u unusable) Error() string { return string(u) }

const errOtherBinary = unusable("a binary file that is no consensus log, archive or protobuf evidence")

func describe(err error) string {
	var own unusable
	var json *shapes.UnusableError
	switch {
	case errors.As(err, &own), errors.As(err, &json), errors.As(err, new(saved.FormatError)):
		return err.Error()
	case errors.Is(err, io.ErrUnexpectedEOF):
		return "it is cut off; copy it again"
	}
	return unreadable(err)
}

func (r *reading) recognise(name string, content io.Reader, depth int) error {
	in := buffers.Get().(*bufio.Reader)
	defer buffers.Put(in)
	defer in.Reset(nil)
	in.Reset(&watched{reading: r, in: content, outermost: depth == 0})
	head, err := in.Peek(headSize)
	if len(head) == 0 {
		if errors.Is(err, io.EOF) {
			return unusable("empty")
		}
		return err
	}
	if packing := packingOf(head); packing != "" {
		return r.unpack(packing, name, in, content, depth+1)
	}
	if isPlainText(head) {
		return r.readText(name, in)
	}
	head, _ = in.Peek(wal.SniffSize)
	switch {
	case wal.Sniff(head):
		return wal.Source{Origin: name, Log: in, From: r.from, To: r.to}.Collect(r.ctx, r.send)
	case textfile.Wide(head):
		return r.readText(name, bufio.NewReaderSize(textfile.NewReader(in), headSize))
	case isMostlyText(head), opensJSON.Match(head):
		return r.readText(name, in)
	}
	return r.readProtobuf(name, in)
}

// openingSize is how much of a file is checked for characters that no text has.
const openingSize = 512

// opensJSON tells JSON with damage near its start from a binary file.
var opensJSON = regexp.MustCompile(`^[{\[]\s*["{\x00]`)

func isPlainText(head []byte) bool { return bytes.IndexByte(head, 0) < 0 && isMostlyText(head) }

// isMostlyText allows for a code page, for colour codes, and for zeros that a crash or a log's rotation left.
func isMostlyText(head []byte) bool {
	head = bytes.TrimLeft(head, "\x00")
	opening := head[:min(len(head), openingSize)]
	if bytes.ContainsFunc(opening, func(c rune) bool { return c < '\a' || c > '\r' && c < 0x1A }) {
		return false
	}
	return utf8.Valid(opening) || len(bytes.ToValidUTF8(opening, nil)) > len(opening)*3/4
}

func (r *reading) readText(name string, in *bufio.Reader) error {
	if first, _ := in.Peek(len(byteOrderMark)); string(first) == byteOrderMark {
		_, _ = in.Discard(len(first)) // It has been peeked at.
	}
	text := io.Reader(in)
	if head, _ := in.Peek(headSize); saved.Sniff(head) {
		return saved.Source{Origin: name, Lines: in}.Collect(r.send)
	} else if mayBeOwn(head) {
		data, err := io.ReadAll(io.LimitReader(in, maxOwn))
		if err != nil {
			return err
		}
		if batches, err := decodeOwn(data, r.decoders); len(batches) > 0 || err != nil {
			for _, b := range batches {
				b.Origin = name
				_ = r.send(b) // See err.
			}
			return err
		}
		text = io.MultiReader(bytes.NewReader(data), in)
	}
	return shapes.Read(text, func(b collector.Batch) error {
		b.Origin = name
		return r.send(b)
	})
}

func (r *reading) readProtobuf(name string, in *bufio.Reader) error {
	const unknown = unusable("a binary file that is no consensus log or archive, and is damaged if it is protobuf evidence")
	if first, _ := in.Peek(1); first[0] != 0x0A && first[0] != 0x12 { // Each message begins with field 1 or 2.
		return errOtherBinary
	}
	data, err := io.ReadAll(io.LimitReader(in, maxProtobuf+1))
	if err != nil {
		return err
	}
	if len(data) > maxProtobuf {
		return fmt.Errorf("%w, or is past the limit of %d MiB for protobuf", unknown, maxProtobuf>>20)
	}
	batch, ok := wire.Decode(data)
	if !ok {
		return unknown
	}
	batch.Origin = name
	return r.send(batch)
}

// watched counts a stream's bytes, and ends it when the reading must end. It repeats its first error, which a
// bufio.Reader would report only once.
type watched struct {
	*reading
	in        io.Reader
	outermost bool
	ended     error
}

func (w *watched) Read(p []byte) (int, error) {
	if w.ended != nil {
		return 0, w.ended
	}
	if err := errors.Join(w.err(), w.pastLimit); err != nil {
		return 0, err
	}
	var n int
	if n, w.ended = w.in.Read(p); w.outermost {
		w.packed += int64(n)
		w.count(int64(n))
	}
	return n, w.ended
}
