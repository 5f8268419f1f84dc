package files

import (
	"archive/tar"
	"archive/zip"
	"bufio"
	"bytes"
	"compress/bzip2"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// Limits of one input's archives. Signatures hardly compress, so real data stays far below them.
const (
	maxLayers  = 6 // A .tar.gz has two.
	maxMembers = 1_000_000
	// An input may unpack to baseAllowance bytes, and maxExpansion more for each byte of its own.
	baseAllowance = 256 << 20
	maxExpansion  = 200
	maxWindow     = 128 << 20 // as for the zstd command
	maxZipIndex   = 64 << 20  // It is held in memory, at up to five times its size.
)

// packing is a format of compression or of archives.
type packing string

var magicNumbers = map[string]packing{
	"\x1F\x8B\x08": "gzip", "\x28\xB5\x2F\xFD": "zstd", "\x50\x2A\x4D\x18": "zstd", "PK\x03\x04": "zip", "PK\x05\x06": "zip",
	"\xFD7zXZ\x00": "xz", "\x04\x22\x4D\x18": "lz4", "7z\xBC\xAF\x27\x1C": "7z", "Rar!\x1A\x07": "rar",
}

func packingOf(head []byte) packing {
	const tarMagicAt, bzip2BlockAt = 257, 4
	for magic, packing := range magicNumbers {
		if bytes.HasPrefix(head, []byte(magic)) {
			return packing
		}
	}
	switch {
	case len(head) > tarMagicAt && bytes.HasPrefix(head[tarMagicAt:], []byte("ustar")) && bytes.IndexByte(head[:tarMagicAt], 0) >= 0:
		return "tar"
	case len(head) > bzip2BlockAt && bytes.HasPrefix(head, []byte("BZh")) && bytes.HasPrefix(head[bzip2BlockAt:], []byte("1AY&SY")):
		return "bzip2"
	}
	return ""
}

// unpack reads what is packed in a stream. original is the stream as it was before in buffered it.
func (r *reading) unpack(format packing, name string, in *bufio.Reader, original io.Reader, depth int) error {
	if depth > maxLayers {
		return unusable(fmt.Sprintf("archives are nested deeper than the limit of %d layers", maxLayers))
	}
	var err error
	switch format {
	case "tar":
		err = r.readTar(name, in, depth)
	case "zip":
		err = r.readZip(name, in, original, depth)
	case "gzip":
		var unpacked *gzip.Reader
		if unpacked, err = gzip.NewReader(in); err == nil {
			err = r.recognise(name, &metered{r, unpacked}, depth)
		}
	case "zstd":
		var unpacked *zstd.Decoder
		if unpacked, err = zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow)); err == nil {
			defer unpacked.Close()
			err = r.recognise(name, &metered{r, unpacked}, depth)
		}
	case "bzip2":
		err = r.recognise(name, &metered{r, bzip2.NewReader(in)}, depth)
	default:
		err = unusable(fmt.Sprintf("packed with %s, which is not read; unpack it first", format))
	}
	if r.pastLimit != nil {
		return r.pastLimit
	}
	return err
}

// archive is the state of a walk through one tar or zip file.
type archive struct {
	*reading
	name         string
	depth        int
	lastDatabase string
	files        int
}

func (r *reading) readTar(name string, in *bufio.Reader, depth int) error {
	a := archive{reading: r, name: name, depth: depth}
	stream := &ending{in: in}
	for members := tar.NewReader(stream); r.err() == nil && r.pastLimit == nil; {
		header, err := members.Next()
		if errors.Is(err, io.EOF) {
			if stream.reached {
				return io.ErrUnexpectedEOF
			}
			if another, err := skipToNextTar(in); err != nil {
				return err
			} else if !another {
				break
			}
			members = tar.NewReader(stream)
			continue
		}
		// A member's name is only ever a label, so one that points outside the archive does no harm.
		if err != nil && !errors.Is(err, tar.ErrInsecurePath) {
			return err
		}
		if a.countMember(); header.Typeflag == tar.TypeReg || header.Typeflag == tar.TypeGNUSparse {
			// The holes of a sparse member are not in the stream, so they count as unpacked.
			a.readMember(header.Name, func() (io.ReadCloser, error) { return io.NopCloser(members), nil }, isSparse(header))
		}
	}
	return a.finish()
}

// ending notes a read past the end of a stream. A whole tar archive ends before that, with its blocks of zeros, but
// archive/tar also takes a cut between two members for the end.
type ending struct {
	in      io.Reader
	reached bool
}

func (e *ending) Read(p []byte) (int, error) {
	n, err := e.in.Read(p)
	e.reached = e.reached || n == 0 && errors.Is(err, io.EOF)
	return n, err
}

// skipToNextTar passes the zeros after an archive's end, and reports whether another was joined to it. Reading on to the
// end also has a compressed stream check its checksum.
func skipToNextTar(in *bufio.Reader) (bool, error) {
	const blockSize = 512
	for {
		head, err := in.Peek(blockSize)
		zeros := len(head) - len(bytes.TrimLeft(head, "\x00"))
		switch {
		case zeros > 0:
			_, _ = in.Discard(zeros) // They have been peeked at.
		case packingOf(head) == "tar":
			return true, nil
		case err != nil && !errors.Is(err, io.EOF):
			return false, err
		case len(head) > 0:
			return false, unusable("something else follows the tar archive; give each file by itself")
		default:
			return false, nil
		}
	}
}

func isSparse(header *tar.Header) bool {
	for key := range header.PAXRecords {
		if strings.HasPrefix(key, "GNU.sparse.") {
			return true
		}
	}
	return header.Typeflag == tar.TypeGNUSparse
}

// readZip needs the index at the archive's end. A zip that is not a file is first copied to a temporary one.
func (r *reading) readZip(name string, in, original io.Reader, depth int) error {
	file, onDisk := original.(*os.File)
	if !onDisk {
		spool, err := os.CreateTemp("", "inquest-zip-")
		if err != nil {
			return fmt.Errorf("a zip inside a stream needs a temporary file: %s", err.Error())
		}
		// Where the system allows it the name goes at once, so that an interrupt leaves nothing behind.
		if os.Remove(spool.Name()) != nil {
			defer os.Remove(spool.Name())
		}
		defer spool.Close()
		if _, err := io.Copy(spool, in); err != nil {
			return err
		}
		file = spool
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if onDisk {
		r.packed = info.Size()
	}
	index := &rationed{ReaderAt: file, left: maxZipIndex}
	members, err := zip.NewReader(index, info.Size())
	if index.left < 0 {
		return unusable(fmt.Sprintf("the zip archive's index is past the limit of %d MiB; unpack it first", maxZipIndex>>20))
	}
	index.left = math.MaxInt64
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return unusable("a zip archive that is cut off or damaged; copy it again")
	}
	members.RegisterDecompressor(zstd.ZipMethodWinZip, zstd.ZipDecompressor(zstd.WithDecoderMaxWindow(maxWindow)))
	a := archive{reading: r, name: name, depth: depth}
	for _, member := range members.File {
		if a.countMember(); r.err() != nil || r.pastLimit != nil {
			break
		}
		if member.Mode().IsRegular() {
			a.readMember(member.Name, zipOpener(member), true)
		}
		if onDisk {
			r.count(int64(min(member.CompressedSize64, uint64(info.Size()))))
		}
	}
	if a.files > 0 && !listsFirstMember(members, file) {
		return unusable("zip archives were joined, and only the last can be read; give each by itself")
	}
	return a.finish()
}

// listsFirstMember reports whether a zip's index has the member that the file begins with.
func listsFirstMember(index *zip.Reader, file io.ReaderAt) bool {
	var header [30]byte // It ends with the lengths of the name and of the extra field.
	_, _ = file.ReadAt(header[:], 0)
	data := int64(len(header)) + int64(binary.LittleEndian.Uint16(header[26:])) + int64(binary.LittleEndian.Uint16(header[28:]))
	return slices.ContainsFunc(index.File, func(member *zip.File) bool {
		offset, err := member.DataOffset()
		return err == nil && offset == data
	})
}

// rationed fails once it has been asked for more than is left.
type rationed struct {
	io.ReaderAt
	left int64
}

func (r *rationed) ReadAt(p []byte, offset int64) (int, error) {
	if r.left -= int64(len(p)); r.left < 0 {
		return 0, io.ErrUnexpectedEOF
	}
	return r.ReaderAt.ReadAt(p, offset)
}

func zipOpener(member *zip.File) func() (io.ReadCloser, error) {
	const encrypted = 1
	if member.Flags&encrypted != 0 {
		return func() (io.ReadCloser, error) {
			return nil, unusable("encrypted; unpack the archive with its password first")
		}
	}
	return member.Open
}

func (a *archive) countMember() {
	if a.members++; a.members > maxMembers {
		a.pastLimit = unusable(fmt.Sprintf("the archive has more than the limit of %d members; unpack it first", maxMembers))
	}
}

func (a *archive) readMember(member string, open func() (io.ReadCloser, error), expands bool) {
	const longestName = 512
	member = strings.TrimPrefix(strings.ReplaceAll(member, `\`, "/"), "./")
	name := a.name + ":" + member[max(len(member)-longestName, 0):]
	a.files++
	switch database := databaseOf(member); {
	case strings.HasPrefix(path.Base(member), "._"): // macOS adds one beside each file.
	case isSecret(member):
		a.skip(name, errSecret)
	case database != "":
		if database != a.lastDatabase {
			a.skip(a.name+":"+database, unusable("a node's database, which is read only from a folder; unpack the archive first"))
		}
		a.lastDatabase = database
	default:
		content, err := open()
		if err != nil {
			a.skip(name, err)
			return
		}
		defer content.Close()
		if expands {
			a.read(name, &metered{a.reading, content}, a.depth)
		} else {
			a.read(name, content, a.depth)
		}
	}
}

func (a *archive) finish() error {
	if a.files == 0 {
		return unusable("an archive with no file in it")
	}
	return nil
}

// metered holds unpacked bytes to the limit of expansion.
type metered struct {
	*reading
	in io.Reader
}

func (m *metered) Read(p []byte) (int, error) {
	n, err := m.in.Read(p)
	m.unpacked += int64(n)
	switch {
	case m.maxUnpacked > 0 && m.unpacked > m.maxUnpacked:
		m.pastLimit = unusable(fmt.Sprintf("it unpacks to more than the limit of %d bytes", m.maxUnpacked))
	case m.unpacked > baseAllowance+maxExpansion*m.packed:
		m.pastLimit = unusable(fmt.Sprintf("it unpacks to more than the limit of %d MiB plus %d times its size; "+
			"if that is right, unpack it first", baseAllowance>>20, maxExpansion))
	default:
		return n, err
	}
	return n, m.pastLimit
}
