package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/inquest-bft/inquest/internal/view"
)

// errorReply is the body of every reply with a status of 400 or more.
type errorReply struct {
	Error *problem `json:"error"`
}

// problem is an error with the reply that it calls for.
type problem struct {
	Code errorCode `json:"code"`
	// Message names the cause and the next step. It is for people, and may change.
	Message string `json:"message"`
}

func (p *problem) Error() string { return p.Message }

// errorCode is the stable name of a kind of error.
type errorCode string

const (
	codeInvalid      errorCode = "invalid"
	codeUnauthorized errorCode = "unauthorized"
	codeReadOnly     errorCode = "read_only"
	codeCrossOrigin  errorCode = "cross_origin"
	codeUnknownHost  errorCode = "unknown_host"
	codeNotFound     errorCode = "not_found"
	codeMethod       errorCode = "method_not_allowed"
	codeTooLarge     errorCode = "too_large"
	codeUnusable     errorCode = "unusable"
	codeRateLimited  errorCode = "rate_limited"
	codeInternal     errorCode = "internal"
	codeUnavailable  errorCode = "unavailable"
)

var statuses = map[errorCode]int{
	codeInvalid: http.StatusBadRequest, codeUnauthorized: http.StatusUnauthorized, codeReadOnly: http.StatusForbidden,
	codeCrossOrigin: http.StatusForbidden, codeUnknownHost: http.StatusForbidden, codeNotFound: http.StatusNotFound,
	codeMethod: http.StatusMethodNotAllowed, codeTooLarge: http.StatusRequestEntityTooLarge,
	codeUnusable: http.StatusUnprocessableEntity, codeRateLimited: http.StatusTooManyRequests,
	codeInternal: http.StatusInternalServerError, codeUnavailable: http.StatusServiceUnavailable,
}

var errStopping = refuse(codeUnavailable, "the server is shutting down")

func refuse(code errorCode, format string, args ...any) error {
	return &problem{Code: code, Message: fmt.Sprintf(format, args...)}
}

func (s *Server) problemOf(err error) *problem {
	if p, known := errors.AsType[*problem](err); known {
		return p
	}
	for code, kind := range map[errorCode]error{
		codeNotFound: view.ErrNotFound, codeInvalid: view.ErrInvalid, codeReadOnly: view.ErrReadOnly, codeUnusable: view.ErrUnusable,
	} {
		if errors.Is(err, kind) {
			return &problem{Code: code, Message: err.Error()}
		}
	}
	s.options.Logger.Error("a request failed", "error", err)
	return &problem{Code: codeInternal, Message: "the request failed inside the server, whose log says why"}
}

func (s *Server) fail(w http.ResponseWriter, err error) {
	p := s.problemOf(err)
	switch p.Code {
	case codeUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case codeRateLimited:
		w.Header().Set("Retry-After", "1")
	}
	w.Header().Del("Content-Disposition")
	_ = writeJSON(w, statuses[p.Code], errorReply{p}) // Two strings always encode.
}

// writeJSON writes nothing if value cannot be encoded. A client that has gone is no error.
func writeJSON[T any](w http.ResponseWriter, status int, value T) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n'))
	return nil
}
