package view

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/report"
)

// The number of items on a page.
const (
	DefaultLimit = 50
	MaxLimit     = 200
)

// Paging asks for a part of a list.
type Paging struct {
	// Cursor is the Next of the page before, or "" for the first page.
	Cursor string
	// Limit is DefaultLimit if 0, and at most MaxLimit.
	Limit int
}

func (p Paging) limit() int { return min(cmp.Or(max(p.Limit, 0), DefaultLimit), MaxLimit) }

// number reads a cursor that is a number, or gives first for the first page.
func (p Paging) number(first int64) (int64, error) {
	if p.Cursor == "" {
		return first, nil
	}
	n, err := strconv.ParseInt(p.Cursor, 10, 64)
	if err != nil || n < 0 {
		return 0, p.badCursor()
	}
	return n, nil
}

func (p Paging) badCursor() error {
	return fmt.Errorf("the cursor %q is %w: pass the \"next\" of the page before", p.Cursor, ErrInvalid)
}

// backwards pages through a list from its end, so that what is appended meanwhile does not shift the pages.
func backwards[T any](list []T, p Paging) (Page[T], error) {
	end, err := p.number(int64(len(list)))
	page := Page[T]{Items: []T{}}
	for end = min(end, int64(len(list))); end > 0 && len(page.Items) < p.limit(); end-- {
		page.Items = append(page.Items, list[end-1])
	}
	if end > 0 {
		page.Next = strconv.FormatInt(end, 10)
	}
	return page, err
}

// GapsOf lists what was not seen or could not be checked, latest first.
func GapsOf(c Chain, p Paging) (Page[detect.Note], error) { return backwards(c.Result().Gaps, p) }

// NoticesOf lists what is worth knowing and accuses nobody, latest first.
func NoticesOf(c Chain, p Paging) (Page[detect.Note], error) { return backwards(c.Result().Notices, p) }

// ForkPageOf lists the forks, latest first.
func ForkPageOf(c Chain, p Paging) (Page[report.Fork], error) {
	page, err := backwards(c.Result().Forks, p)
	return Page[report.Fork]{Items: lists.Map(page.Items, report.NewCiter(c).Fork), Next: page.Next}, err
}

// SubmissionsOf lists the attempts to get evidence into a block, latest first.
func SubmissionsOf(c Chain, p Paging) (Page[Submission], error) { return backwards(c.Submissions(), p) }
