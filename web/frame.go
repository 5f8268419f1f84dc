package web

import (
	"fmt"
	"html/template"
	"net/url"
	"strconv"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/view"
)

// page is a view in its frame.
type page interface{ framed() *frame }

// frame is what every page has: its name, its chain, and the means to link to other pages.
type frame struct {
	// Template names the template that draws the page.
	Template  string
	PageTitle string
	Info      view.Info
	// InFile is set for a page of the report, which has no server behind it.
	InFile bool
	// Chain is nil for a page that is about no one chain.
	Chain *view.Status
	// Trouble is why the backend cannot do its job at present, or "".
	Trouble string
	// Skipped are the files from which nothing was taken.
	Skipped []collector.Skipped

	state  view.State
	source view.Chain
	labels map[chain.Address]chain.Label
}

func (f *frame) framed() *frame { return f }

func (s *site) frame() *frame {
	f := &frame{Info: s.backend.Info(), InFile: s.inFile, Skipped: s.backend.Skipped()}
	if err := s.backend.Ready(); err != nil {
		f.Trouble = sentence(err.Error())
	}
	return f
}

func (s *site) frameOf(c view.Chain) *frame {
	status, known := s.statuses[c.Name()]
	if !known {
		status = view.StatusOf(c)
	}
	if s.inFile {
		s.statuses[c.Name()] = status
	}
	f := s.frame()
	f.Chain, f.state, f.source, f.labels = &status, status.State, c, c.Labels()
	return f
}

func (f *frame) named(template, title string) *frame {
	f.Template, f.PageTitle = template, title
	return f
}

// URL turns a page's address into a link's. In the report an address is the ID of a section.
func (f *frame) URL(address string) string {
	if f.InFile {
		return "#" + address
	}
	return address
}

// ChainURL leads to the chain's overview.
func (f *frame) ChainURL() string { return f.URL("/chains/" + f.Chain.Key) }

// SectionURL leads to one of the chain's pages. Parameters are pairs of a name and a value, and "" leaves one out.
func (f *frame) SectionURL(section string, parameters ...string) string {
	query := url.Values{}
	for i := 0; i+1 < len(parameters); i += 2 {
		if parameters[i+1] != "" {
			query.Set(parameters[i], parameters[i+1])
		}
	}
	if len(query) == 0 {
		return f.ChainURL() + "/" + section
	}
	return f.ChainURL() + "/" + section + "?" + query.Encode()
}

// HeightURL leads to a height's grid.
func (f *frame) HeightURL(height int64) string { return f.RoundsURL(height, 0) }

// RoundsURL leads to a height's grid from some round on.
func (f *frame) RoundsURL(height int64, round int32) string {
	return f.SectionURL(fmt.Sprint("heights/", height), "round", unlessZero(int64(round)))
}

// ForkURL leads to the fork at a height.
func (f *frame) ForkURL(height int64) string { return f.SectionURL(fmt.Sprint("forks/", height)) }

// FindingURL leads to a finding.
func (f *frame) FindingURL(id string) string { return f.SectionURL("findings/" + id) }

// ValidatorURL leads to a validator, and to its JSet from some round on unless height is 0.
func (f *frame) ValidatorURL(a chain.Address, height int64, round int32) string {
	return f.SectionURL("validators/"+a.String(), "height", unlessZero(height), "round", unlessZero(int64(round)))
}

func unlessZero(n int64) string {
	if n == 0 {
		return ""
	}
	return strconv.FormatInt(n, 10)
}

// person is a validator as a link.
type person struct {
	Address chain.Address
	// Name is "" if it has none, and Short is the start of its address.
	Name, Short, URL string
	// Share is its part of the power, or "" where that is beside the point.
	Share string
}

// Called returns the validator's name, or else the start of its address.
func (p person) Called() string {
	if p.Name == "" {
		return p.Short
	}
	return p.Name
}

// Who links to a validator, at a height unless that is 0.
func (f *frame) Who(a chain.Address, height int64) person {
	return person{Address: a, Name: text.Clean(f.labels[a].Name), Short: a.String()[:8], URL: f.ValidatorURL(a, height, 0)}
}

// crowd is a list of validators, of which a long one shows only the first until it is opened.
type crowd struct{ First, Rest []person }

// Crowd links to several validators.
func (f *frame) Crowd(addresses []chain.Address, height int64) crowd {
	people := make([]person, len(addresses))
	for i, a := range addresses {
		people[i] = f.Who(a, height)
	}
	return crowdOf(people)
}

func crowdOf(people []person) crowd {
	const shown = 12
	if len(people) <= shown+2 {
		return crowd{First: people}
	}
	return crowd{people[:shown], people[shown:]}
}

// Icon is the tab's icon, which shows the chain's state in colour and shape.
func (f *frame) Icon() template.URL {
	colour, path := "#171a21", "M3 8c5 0 4-4 10-4M3 8c5 0 4 4 10 4"
	switch f.state {
	case view.Forked:
		colour = "#b01c28"
	case view.Safe:
		colour, path = "#136c47", "M4 8l3 3 5-6"
	case view.Halted:
		colour, path = "#a87400", "M6 4v8m4-8v8"
	case view.NotSeen:
		colour, path = "#585e6b", "M4 12l8-8"
	}
	svg := fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><rect width="16" height="16" rx="3" `+
		`fill="%s"/><path d="%s" fill="none" stroke="#fff" stroke-width="2" stroke-linecap="round"/></svg>`, colour, path)
	return template.URL("data:image/svg+xml," + url.PathEscape(svg))
}
