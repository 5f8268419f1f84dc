package web

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/inquest-bft/inquest/internal/view"
)

var errNoPage = fmt.Errorf("this page was %w", view.ErrNotFound)

// site opens the pages of a backend by their addresses, for the server and for the report alike.
type site struct {
	backend view.Backend
	// inFile is set while a report is being written. Statuses are then worked out once, not for every page.
	inFile   bool
	statuses map[string]view.Status
}

// open builds the page at an address.
func (s *site) open(address *url.URL) (page, error) {
	query := address.Query()
	parts := pathParts(address)
	switch {
	case address.Path == "/":
		return s.home()
	case address.Path == "/search":
		return s.search(query.Get("q")), nil
	case address.Path == "/upload":
		return s.frame().named("upload", "Upload"), nil
	case parts[0] != "chains" || len(parts) < 2 || len(parts) > 4:
		return nil, errNoPage
	}
	c, err := view.Find(s.backend, parts[1])
	if err != nil {
		return nil, err
	}
	f := s.frameOf(c)
	n, err := readNumbers(query)
	switch {
	case err != nil:
		return nil, err
	case len(parts) == 2:
		return overviewOf(f)
	case len(parts) == 3:
		return openList(f, parts[2], query, n)
	}
	return openItem(f, parts[2], parts[3], n)
}

func openList(f *frame, section string, query url.Values, n numbers) (page, error) {
	switch section {
	case "heights":
		return heightsOf(f, query.Get("cursor"))
	case "findings":
		return findingsOf(f, query.Get("verdict"), query.Get("cursor"))
	case "validators":
		return validatorsOf(f, n.height)
	case "halt":
		return haltOf(f)
	case "participation":
		return participationOf(f, n.from, n.to)
	case "gaps", "notices":
		return notesOf(f, section, query.Get("cursor"))
	}
	return nil, errNoPage
}

func openItem(f *frame, section, id string, n numbers) (page, error) {
	switch section {
	case "findings":
		return findingOf(f, id)
	case "validators":
		address, err := view.ParseAddress(id)
		if err != nil {
			return nil, err
		}
		return validatorOf(f, address, n.height, n.round)
	case "heights", "forks":
		height, err := readNumber("height", id, 64)
		if err != nil {
			return nil, err
		}
		if section == "forks" {
			return forkOf(f, height)
		}
		return heightOf(f, height, n.round)
	}
	return nil, errNoPage
}

func pathParts(address *url.URL) []string { return strings.Split(strings.Trim(address.Path, "/"), "/") }

// numbers are the numeric parameters of an address. Those that it lacks are 0.
type numbers struct {
	height, from, to int64
	round            int32
}

func readNumbers(query url.Values) (numbers, error) {
	height, heightErr := readNumber("height", query.Get("height"), 64)
	from, fromErr := readNumber("from", query.Get("from"), 64)
	to, toErr := readNumber("to", query.Get("to"), 64)
	round, roundErr := readNumber("round", query.Get("round"), 32)
	return numbers{height, from, to, int32(round)}, errors.Join(heightErr, fromErr, toErr, roundErr)
}

func readNumber(name, digits string, bits int) (int64, error) {
	if digits == "" {
		return 0, nil
	}
	n, err := strconv.ParseInt(digits, 10, bits)
	if err != nil || n < 0 {
		return 0, fmt.Errorf("%q is %w: %s must be a whole number", digits, view.ErrInvalid, name)
	}
	return n, nil
}
