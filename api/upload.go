package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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
	"github.com/inquest-bft/inquest/internal/view"
)

const (
	defaultMaxUpload = 64 << 20
	// expansion is how many times the limit on its size an upload may unpack to.
	expansion     = 8
	maxFiles      = 1000
	maxNameLength = 100
	uploadTimeout = 10 * time.Minute
)

func (s *Server) upload(r *request) error {
	name := r.text("name")
	if err := cmp.Or(s.authorize(r.Request), r.check()); err != nil {
		return err
	}
	release, err := s.limits.uploading.take("uploads")
	if err != nil {
		return err
	}
	defer release()
	// Not all writers have deadlines.
	control, deadline := http.NewResponseController(r.Writer), time.Now().Add(uploadTimeout)
	_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline.Add(writeTimeout))
	ctx, cancel := context.WithDeadline(r.Request.Context(), deadline)
	defer cancel()

	// The whole body is received first, so that one that is too large or cut off changes nothing.
	spool, err := os.CreateTemp("", "inquest-upload-")
	if err != nil {
		return err
	}
	defer os.Remove(spool.Name())
	defer spool.Close()
	received := &parcel{spool: spool, limit: s.options.MaxUpload}
	if err := received.receive(r, name); err != nil {
		return err
	}
	result, err := view.TakeUpload(ctx, s.backend, received)
	switch {
	case err != nil && ctx.Err() != nil:
		return refuse(codeUnavailable, "the upload was interrupted, and a part of it may have been taken in; send it again")
	case err != nil:
		return err
	}
	s.options.Logger.Info("took an upload", "files", len(received.parts), "bytes", received.size, "changed", len(result.Changed))
	return writeJSON(r.Writer, http.StatusOK, result)
}

// parcel is an upload's files, end to end in one scratch file. It is a collector.Source.
type parcel struct {
	spool       *os.File
	parts       []part
	size, limit int64
}

type part struct {
	origin       string
	offset, size int64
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
	return refuse(codeTooLarge, "an upload may have %d bytes at most; compress it, or send its files one by one", p.limit)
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
	p.parts, p.size = append(p.parts, part{origin: originOf(name), offset: p.size, size: size}), p.size+size
	return err
}

// originOf keeps an upload from passing for a source that is followed. The name is never used as a path.
func originOf(name string) string {
	runes := []rune(text.Clean(path.Base(strings.ReplaceAll(cmp.Or(name, "body"), `\`, "/"))))
	return fmt.Sprintf("upload/%s", string(runes[:min(len(runes), maxNameLength)]))
}

// Collect shares out the limit on unpacking among the files, by their sizes.
func (p *parcel) Collect(ctx context.Context, deliver collector.Sink) error {
	for _, part := range p.parts {
		share := float64(part.size) / float64(p.size)
		stream := files.Stream{
			Name: part.origin, Reader: io.NewSectionReader(p.spool, part.offset, part.size),
			MaxUnpacked: max(1, int64(share*expansion*float64(p.limit))), Decoders: evidence.Decoders(),
		}
		if err := stream.Collect(ctx, deliver); err != nil {
			return err
		}
	}
	return nil
}
