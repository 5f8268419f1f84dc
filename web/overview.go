package web

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/view"
)

const (
	// overviewGaps is how many gaps an overview lists, and overviewAbsentees how many validators who missed commits.
	overviewGaps, overviewAbsentees = 4, 5
	// overviewHeights is how far back it looks for them. A wall screen asks every second.
	overviewHeights = 40
)

// homePage lists the chains, gravest first, where there is not just one.
type homePage struct {
	*frame
	Chains []*frame
}

// overviewPage is one chain's answer with what lies behind it.
type overviewPage struct {
	*frame
	// Fork and Halt are nil unless there is one.
	Fork *forkPage
	Halt *haltPage
	// Lately is nil while a fork or a halt needs the room.
	Lately *participationPage
	// Incidents are those other than the two above.
	Incidents []view.Incident
	Gaps      []detect.Note
	Files     []download
}

func (s *site) home() (page, error) {
	chains := s.backend.Chains()
	if len(chains) == 1 {
		return overviewOf(s.frameOf(chains[0]))
	}
	p := homePage{frame: s.frame().named("home", "No chain yet")}
	for _, c := range chains {
		p.Chains = append(p.Chains, s.frameOf(c))
	}
	gravity := []view.State{view.Forked, view.Halted, view.NotSeen, view.Safe}
	slices.SortStableFunc(p.Chains, func(a, b *frame) int {
		return cmp.Compare(slices.Index(gravity, a.Chain.State), slices.Index(gravity, b.Chain.State))
	})
	if len(p.Chains) > 0 {
		p.PageTitle, p.state = word(string(p.Chains[0].Chain.State)), p.Chains[0].Chain.State
	}
	return p, nil
}

func overviewOf(f *frame) (page, error) {
	p := overviewPage{frame: f.named("overview", word(string(f.Chain.State)))}
	for _, incident := range f.Chain.Incidents {
		switch {
		case incident.Kind == view.ForkIncident && p.Fork == nil:
			fork, err := forkPart(f, incident.Height)
			if err != nil && !errors.Is(err, view.ErrNotFound) {
				return nil, err
			}
			p.Fork = fork
		case incident.Kind == view.HaltIncident && f.Chain.State == view.Halted:
			halt, err := haltPart(f)
			if err != nil && !errors.Is(err, view.ErrNotFound) {
				return nil, err
			}
			p.Halt = halt
		default:
			p.Incidents = append(p.Incidents, incident)
		}
	}
	if p.Fork == nil && p.Halt == nil {
		lately := view.ParticipationOf(f.source, max(1, f.Chain.ToHeight-overviewHeights+1), 0)
		lately.Validators = lately.Validators[:min(len(lately.Validators), overviewAbsentees)]
		p.Lately = &participationPage{f, lately}
	}
	gaps, err := view.GapsOf(f.source, view.Paging{Limit: overviewGaps})
	p.Gaps, p.Files = gaps.Items, f.downloads(view.ArchiveOf(f.source))
	return p, err
}

// IncidentURL leads to the page that tells an incident's story.
func (f *frame) IncidentURL(incident view.Incident) string {
	switch incident.Kind {
	case view.ForkIncident:
		return f.ForkURL(incident.Height)
	case view.HaltIncident:
		return f.SectionURL("halt")
	}
	return f.FindingURL(incident.Finding)
}

// tile is a height in a strip: its tone, and an icon or a few letters that say the same.
type tile struct {
	Height                        int64
	URL, Tone, Icon, Text, Saying string
}

// Tile draws what became of a height.
func (f *frame) Tile(h view.HeightSummary) tile {
	t := tile{Height: h.Height, URL: f.HeightURL(h.Height)}
	switch {
	case h.Outcome == view.Conflicting:
		t.Tone, t.Icon, t.Saying = "forked", "forked", "conflicting blocks"
	case h.Findings.Proven > 0:
		t.Tone, t.Icon, t.Saying = "proven", "proven", "an offence is proven"
	case h.Findings.Unjustified+h.Findings.Joint > 0:
		t.Tone, t.Icon, t.Saying = "warn", "unjustified", "a challenge is open"
	case h.Outcome == view.NoCommit:
		t.Tone, t.Text, t.Saying = "plain", "…", "no commit held"
	case h.Outcome == view.Unchecked:
		t.Tone, t.Icon, t.Saying = "plain", "not_seen", "not checked"
	case h.Round > 0:
		t.Tone, t.Text, t.Saying = "ok", "r"+unlessZero(int64(h.Round)), "committed in round "+unlessZero(int64(h.Round))
	default:
		t.Tone, t.Icon, t.Saying = "ok", "tick", "committed"
	}
	return t
}

// searchPage lists what a search found.
type searchPage struct {
	*frame
	view.Results
	Query string
}

func (s *site) search(query string) page {
	p := searchPage{frame: s.frame().named("search", "Search"), Query: query}
	if query != "" {
		p.Results = view.Search(s.backend, query)
	}
	return p
}

// HitURL leads to a search result.
func (searchPage) HitURL(hit view.Hit) string {
	f := frame{Chain: &view.Status{Key: hit.Chain}}
	switch hit.Kind {
	case view.HeightHit:
		return f.HeightURL(hit.Height)
	case view.ValidatorHit:
		return f.ValidatorURL(hit.Validator.Address, 0, 0)
	case view.FindingHit:
		return f.FindingURL(hit.Finding)
	}
	return f.ChainURL()
}

// problemPage says why there is no page, and where to go.
type problemPage struct {
	*frame
	Cause string
}

func (s *site) problem(address *url.URL, status int, cause error) page {
	f := s.frame()
	if parts := pathParts(address); len(parts) > 1 && parts[0] == "chains" {
		if c, err := view.Find(s.backend, parts[1]); err == nil {
			f = s.frameOf(c)
		}
	}
	return problemPage{f.named("problem", capital(strings.ToLower(http.StatusText(status)))), cause.Error()}
}

// Addresses lists the addresses of validators.
func (*frame) Addresses(validators []view.Identity) []chain.Address {
	addresses := make([]chain.Address, len(validators))
	for i, v := range validators {
		addresses[i] = v.Address
	}
	return addresses
}
