package rpcclient

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/inquest-bft/inquest/internal/backoff"
)

// loose is a JSON string, or the text of any other value.
type loose string

func (l *loose) UnmarshalJSON(data []byte) error {
	var s string
	if json.Unmarshal(data, &s) != nil {
		s = string(data)
	}
	*l = loose(s)
	return nil
}

// integer is a JSON number, with or without quotes.
type integer int64

func (i *integer) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	n, err := strconv.ParseInt(string(bytes.Trim(data, `"`)), 10, 64)
	if err != nil {
		return fmt.Errorf("%.40s is not an integer", data)
	}
	*i = integer(n)
	return nil
}

// envelope is a JSON-RPC reply. Sei answers a GET with the bare result, or with the bare error.
type envelope struct {
	Version json.RawMessage `json:"jsonrpc"`
	Result  json.RawMessage `json:"result"`
	Error   json.RawMessage `json:"error"`
	Code    int             `json:"code"`
	Message loose           `json:"message"`
}

// unwrap returns the result in a body. Both values are nil if the body is not a JSON object.
func unwrap(body []byte) (json.RawMessage, *Error) {
	body = bytes.TrimSpace(body)
	var reply envelope
	if !bytes.HasPrefix(body, []byte("{")) || json.Unmarshal(body, &reply) != nil {
		return nil, nil
	}
	if reply.Version == nil && reply.Code < 0 && reply.Message != "" {
		reply.Error = body
	}
	switch {
	case reply.Error != nil && string(reply.Error) != "null":
		var failure nodeError
		if json.Unmarshal(reply.Error, &failure) != nil {
			failure = nodeError{Message: string(reply.Error)}
		}
		return nil, failure.classify()
	case reply.Result != nil:
		return reply.Result, nil
	case reply.Version != nil:
		return json.RawMessage("null"), nil
	}
	return body, nil
}

// readReply takes the result out of an HTTP response.
func readReply(response *http.Response, limit int64) (json.RawMessage, *Error) {
	if e := gatekeeperError(response); e != nil {
		return nil, e
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, limit+1))
	if err != nil {
		return nil, &Error{Kind: Unreachable, Text: "the reply broke off: " + withoutPorts(err)}
	}
	if int64(len(body)) > limit {
		return nil, &Error{Kind: TooLarge, Text: fmt.Sprintf("the reply is larger than the limit of %d MiB", limit>>20)}
	}
	result, refusal := unwrap(body)
	status := response.StatusCode
	switch {
	case status == http.StatusNotFound || status == http.StatusMethodNotAllowed || status == http.StatusNotImplemented:
		// The last is how a Cosmos SDK node's REST port answers.
		return nil, &Error{Kind: NoRoute, Text: "not served (" + statusText(status) + ")"}
	case status > http.StatusInternalServerError: // a node's own errors come with 500 at most
		return nil, &Error{Kind: Unreachable, Text: statusText(status) + " from a gateway in front of the node"}
	case refusal != nil:
		return nil, refusal
	case result != nil && status == http.StatusOK:
		return result, nil
	case status == http.StatusBadRequest && response.TLS == nil && bytes.Contains(body, []byte("HTTPS")): // as Go and nginx put it
		return nil, &Error{Kind: Denied, Text: "this port speaks TLS; try https:// in place of http://"}
	case bytes.HasPrefix(bytes.TrimSpace(body), []byte("<")):
		return nil, &Error{Kind: NotJSON, Text: "got an HTML page (" + statusText(status) + ") where JSON was expected; a proxy or login page may be in the way"}
	}
	return nil, &Error{Kind: NotJSON, Text: "the reply (" + statusText(status) + ") is not JSON-RPC; " + portAdvice}
}

// gatekeeperError reads the statuses by which a proxy turns a client away, whatever the body says.
func gatekeeperError(response *http.Response) *Error {
	status := response.StatusCode
	wait := backoff.RetryAfter(response.Header, time.Now())
	switch {
	case status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable && wait > 0:
		return &Error{Kind: RateLimited, RetryAfter: wait, Text: statusText(status) + "; the endpoint limits our rate"}
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return &Error{Kind: Denied, Text: statusText(status) + "; check the credentials in the address"}
	}
	return nil
}

func statusText(status int) string {
	return fmt.Sprintf("HTTP %d %s", status, http.StatusText(status))
}
