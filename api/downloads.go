package api

import (
	"math"
	"mime"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/inquest-bft/inquest/internal/view"
)

func evidencePiece(r *request) answer[view.File] {
	c, id, piece := r.chain(), r.text("finding"), r.number("piece", 1, math.MaxInt32)
	return func() (view.File, error) { return view.EvidenceOf(c, id, int(piece)) }
}

func timeline(kind view.DownloadKind) func(*request) answer[view.File] {
	return func(r *request) answer[view.File] {
		c, height := r.chain(), r.height("height")
		return func() (view.File, error) { return view.TimelineOf(c, height, kind) }
	}
}

// archive is the one reply that grows with the store, so it is streamed, and few are made at once.
func (s *Server) archive(r *request) error {
	file, err := ask(r, ofChain(func(c view.Chain) view.File { return view.ArchiveOf(c).File }))
	if err != nil {
		return err
	}
	release, err := s.limits.copying.take("downloads of archives")
	if err != nil {
		return err
	}
	defer release()
	return send(r, file)
}

func (s *Server) download(parse func(*request) answer[view.File]) gin.HandlerFunc {
	return s.handle(func(r *request) error {
		file, err := ask(r, parse)
		if err != nil {
			return err
		}
		return send(r, file)
	})
}

func send(r *request, file view.File) error {
	r.Header("Content-Type", file.Type)
	r.Header("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": file.Name}))
	err := file.Write(patient{r.Writer})
	if err != nil && r.Writer.Written() {
		// Only a broken connection tells the client that the file is not whole.
		panic(http.ErrAbortHandler)
	}
	return err
}

// patient lets a reply take as long as it needs, while the client keeps reading.
type patient struct{ http.ResponseWriter }

func (p patient) Write(data []byte) (int, error) {
	_ = http.NewResponseController(p.ResponseWriter).SetWriteDeadline(time.Now().Add(writeTimeout)) // Not all writers have one.
	return p.ResponseWriter.Write(data)
}
