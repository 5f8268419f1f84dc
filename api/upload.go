package api

import (
	"cmp"
	"context"
	"net/http"

	"github.com/inquest-bft/inquest/internal/view"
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
	ctx, cancel := context.WithTimeout(r.Request.Context(), uploadTimeout)
	defer cancel()
	// The whole body is received first, so that one that is too large or cut off changes nothing.
	received, err := receiveParcel(r, name, s.options.MaxUpload)
	if err != nil {
		return err
	}
	defer received.discard()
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
