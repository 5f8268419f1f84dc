package api

import (
	"cmp"
	"maps"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/view"
)

// request reads parameters, from the path or else the query. It keeps the first error for check, so that a handler can
// read them all in a row.
type request struct {
	*gin.Context
	backend view.Backend
	query   url.Values
	// asked are the names that the handler has read.
	asked []string
	err   error
}

func newRequest(c *gin.Context, backend view.Backend) *request {
	query, err := url.ParseQuery(c.Request.URL.RawQuery)
	r := &request{Context: c, backend: backend, query: query}
	if err != nil {
		r.err = refuse(codeInvalid, "the query string is malformed: %v", err)
	}
	return r
}

// check also refuses a parameter that was not read: a misspelt filter must not pass for an answer.
func (r *request) check() error {
	for _, name := range slices.Sorted(maps.Keys(r.query)) {
		if !slices.Contains(r.asked, name) {
			r.invalid("there is no parameter %q; this route takes %s", name, cmp.Or(strings.Join(r.asked, ", "), "none"))
		} else if len(r.query[name]) > 1 {
			r.invalid("give %s once", name)
		}
	}
	return r.err
}

func (r *request) invalid(format string, args ...any) {
	r.err = cmp.Or(r.err, refuse(codeInvalid, format, args...))
}

func (r *request) text(name string) string {
	if escaped, inPath := r.Params.Get(name); inPath {
		// Gin's own unescaping would turn "+" into a space. The server has checked the escapes.
		value, _ := url.PathUnescape(escaped)
		return value
	}
	r.asked = append(r.asked, name)
	return r.query.Get(name)
}

// number returns 0 for a parameter that is not given.
func (r *request) number(name string, least, most int64) int64 {
	text := r.text(name)
	if text == "" {
		return 0
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < least || n > most {
		r.invalid("%s must be a whole number from %d to %d, not %q", name, least, most, text)
	}
	return n
}

// height leaves room to add to it.
func (r *request) height(name string) int64 { return r.number(name, 1, math.MaxInt64-1) }

func (r *request) round(name string) int32 { return int32(r.number(name, 0, math.MaxInt32)) }

func (r *request) heights() (from, to int64) {
	if from, to = r.height("from"), r.height("to"); to > 0 && from > to {
		r.invalid("from is above to")
	}
	return from, to
}

func (r *request) paging() view.Paging {
	return view.Paging{Cursor: r.text("cursor"), Limit: int(r.number("limit", 1, view.MaxLimit))}
}

func (r *request) chain() view.Chain {
	c, err := view.Find(r.backend, r.text("chain"))
	r.err = cmp.Or(r.err, err)
	return c
}

func (r *request) validator() chain.Address {
	text := r.text("validator")
	if text == "" {
		return chain.Address{}
	}
	return r.address(text)
}

// validators reads addresses that commas or spaces set apart.
func (r *request) validators(name string) []chain.Address {
	return lists.Map(strings.Fields(strings.ReplaceAll(r.text(name), ",", " ")), r.address)
}

func (r *request) address(text string) chain.Address {
	address, err := view.ParseAddress(text)
	r.err = cmp.Or(r.err, err)
	return address
}

func oneOf[S ~string](r *request, name string, choices []S) S {
	value := S(r.text(name))
	if value != "" && !slices.Contains(choices, value) {
		r.invalid("%s must be one of %v, not %q", name, choices, value)
	}
	return value
}
