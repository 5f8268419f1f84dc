package api

import (
	"cmp"
	"context"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"os"
	"path"
	"strings"
	"time"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/text"
)

const (
	defaultMaxUpload = 64 << 20
	// expansion is how many times the limit on its size an upload may unpack to.
	expansion     = 8
	maxFiles      = 1000
	maxNameLength = 100
	uploadTimeout = 10 * time.Minute
)

// parcel is an upload's files, end to end in one scratch file. It is a collector.Source.
type parcel struct {
	spool       *os.File
	parts       []part
	size, limit int64
}

type part struct {
	name         string
	offset, size int64
}

// receiveParcel reads a request's whole body. The caller discards the parcel.
func receiveParcel(r *request, name string, limit int64) (*parcel, error) {
	// Not all writers have deadlines.
	control, deadline := http.NewResponseController(r.Writer), time.Now().Add(uploadTimeout)
	_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline.Add(writeTimeout))
	spool, err := os.CreateTemp("", "inquest-upload-")
	if err != nil {
		return nil, err
	}
	p := &parcel{spool: spool, limit: limit}
	if err := p.receive(r, name); err != nil {
		p.discard()
		return nil, err
	}
	return p, nil
}

func (p *parcel) discard() { _, _ = p.spool.Close(), os.Remove(p.spool.Name()) }

func (p *parcel) open(file part) io.Reader {
	return io.NewSectionReader(p.spool, file.offset, file.size)
}

// receive takes the files of a multipart form, or else the body as one file.
func (p *parcel) receive(r *request, name string) error {
	if r.Request.ContentLength > p.limit {
		return p.tooLarge()
	}
	body := http.MaxBytesReader(r.Writer, r.Request.Body, p.limit)
	var err error
	if mediaType, params, _ := mime.ParseMediaType(r.GetHeader("Content-Type")); mediaType == "multipart/form-data" {
		err = p.addForm(multipart.NewReader(body, params["boundary"]))
	} else {
		err = p.add(name, body)
	}
	switch {
	case errors.As(err, new(*http.MaxBytesError)):
		return p.tooLarge()
	case errors.As(err, new(*os.PathError)), errors.As(err, new(*problem)):
		return err
	case err != nil:
		return refuse(codeInvalid, "the upload could not be read (%v); send it again", err)
	case p.size == 0:
		return refuse(codeInvalid, "the upload is empty; send files as a multipart form, or one file as the body")
	}
	return nil
}

func (p *parcel) tooLarge() error {
	return refuse(codeTooLarge, "an upload may have %d bytes at most; send fewer files at a time, or compress logs and node replies", p.limit)
}

func (p *parcel) addForm(form *multipart.Reader) error {
	for {
		field, err := form.NextPart()
		switch {
		case err == io.EOF: // A form that is cut off gives an error that wraps io.EOF.
			return nil
		case err != nil:
			return err
		case len(p.parts) == maxFiles:
			return refuse(codeTooLarge, "an upload may have %d files at most; pack them into one archive", maxFiles)
		}
		if err := p.add(cmp.Or(field.FileName(), field.FormName()), field); err != nil {
			return err
		}
	}
}

func (p *parcel) add(name string, content io.Reader) error {
	size, err := io.Copy(p.spool, content)
	p.parts, p.size = append(p.parts, part{name: labelOf(name), offset: p.size, size: size}), p.size+size
	return err
}

// labelOf makes a sender's name for a file fit to show. It is never used as a path.
func labelOf(name string) string {
	runes := []rune(text.Clean(path.Base(strings.ReplaceAll(cmp.Or(name, "body"), `\`, "/"))))
	return string(runes[:min(len(runes), maxNameLength)])
}

// Collect shares out the limit on unpacking among the files, by their sizes.
func (p *parcel) Collect(ctx context.Context, deliver collector.Sink) error {
	for _, part := range p.parts {
		share := float64(part.size) / float64(p.size)
		stream := files.Stream{
			// The prefix keeps an upload from passing for a source that is followed.
			Name: "upload/" + part.name, Reader: p.open(part),
			MaxUnpacked: max(1, int64(share*expansion*float64(p.limit))), Decoders: evidence.Decoders(),
		}
		if err := stream.Collect(ctx, deliver); err != nil {
			return err
		}
	}
	return nil
}
