package evidence

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
)

// ChallengeSuffix ends the name of every challenge file.
const ChallengeSuffix = ".challenge.json"

var challengeFile = fileKind{mark: "inquest/challenge", format: 1, otherwise: errors.New("not a challenge")}

// Challenge is what an unjustified or joint finding asks, and of whom. It accuses nobody and is not signed.
type Challenge struct {
	ChainID string
	// Finding is the finding's ID, which stays the same when the challenge is answered.
	Finding     string
	Offence     detect.Offence
	Verdict     detect.Verdict
	Height      int64
	Validators  []chain.Address
	Explanation string
	// Issued is when the challenge was first made, or zero.
	Issued    time.Time
	Questions []Question
	// Answer is the command that answers, with words in capitals for what only the validator knows.
	Answer string

	// headers and sets let the validator see offline what its answer would show.
	headers []*chain.Header
	sets    []*chain.ValidatorSet
}

// Question is one vote that its signer is asked to justify.
type Question struct {
	Rule detect.Rule
	// Text asks the question in a sentence that stands on its own.
	Text string
	Vote chain.Vote
	// Lock is the earlier precommit that Vote goes against, or nil.
	Lock *chain.Vote
	// Wanted are the polkas, any one of which would clear the vote. There are none if the vote owes a branch.
	Wanted []detect.Window
}

// NewChallenge returns the challenge of an unjustified or joint finding.
func NewChallenge(record detect.Record, finding detect.Finding, issued time.Time) (*Challenge, error) {
	c := &Challenge{
		ChainID: record.ChainID(), Finding: finding.ID, Offence: finding.Offence, Verdict: finding.Verdict,
		Height: finding.Height, Validators: finding.Validators, Explanation: finding.Explanation,
		Issued: issued.UTC().Truncate(time.Second),
	}
	sets := map[chain.Hash]*chain.ValidatorSet{}
	for _, a := range finding.Acts {
		if a.Verdict == finding.Verdict && len(a.Votes) > 0 {
			if c.Questions = append(c.Questions, questionOf(a)); a.Set != nil {
				sets[a.Set.Hash()] = a.Set
			}
		}
	}
	if c.Verdict != detect.Unjustified && c.Verdict != detect.Joint || len(c.Questions) == 0 {
		return nil, fmt.Errorf("finding %s is %s, and only an unjustified or joint one is a challenge", finding.ID, finding.Verdict)
	}
	for _, header := range record.Headers(c.Height) {
		if slices.ContainsFunc(c.Validators, func(v chain.Address) bool {
			return record.Messages(c.Height).Signer(v).Precommit(header.Hash()) != nil
		}) {
			c.headers = append(c.headers, header)
			if set := record.Set(header.Validators()); set != nil {
				sets[set.Hash()] = set
			}
		}
	}
	for _, hash := range slices.SortedFunc(maps.Keys(sets), chain.Hash.Compare) {
		c.sets = append(c.sets, sets[hash])
	}
	c.Answer = "inquest testify NODE_HOME --challenge " + c.name()
	if rule := c.Questions[0].Rule; rule != detect.KeepLock && rule != detect.PrecommitNeedsPolka {
		c.Answer = fmt.Sprintf("inquest analyze NODE_RPC --from %d --to %d --archive ANSWER", max(c.Height-branchDepth, 1), c.Height)
	}
	return c, nil
}

// branchDepth is how many blocks of a branch are asked for at first.
const branchDepth = 100

func questionOf(a detect.Act) Question {
	q := Question{Rule: a.Rule, Vote: a.Votes[len(a.Votes)-1]}
	q.Text = fmt.Sprintf("Validator %s signed a %s", q.Vote.Validator, describe(q.Vote))
	if a.Rule == detect.KeepLock {
		q.Lock = &a.Votes[0]
		q.Text += fmt.Sprintf(", after it had locked on %s in round %d", q.Lock.Block.Hash.Short(), q.Lock.Round)
	}
	switch {
	case a.Wanted == nil:
		q.Text += ". It is asked for the commits that lead to that block from the trusted chain."
	case len(a.Wanted.Windows) == 0:
		q.Text += ". No round lies between the two in which a polka could allow that. It is asked for the votes that it saw."
	default:
		q.Wanted, q.Text = a.Wanted.Windows, fmt.Sprintf("%s. It is asked for %s.", q.Text, a.Wanted)
	}
	return q
}

func (c *Challenge) name() string {
	subject := c.Validators[0].String()
	if c.Verdict == detect.Joint {
		subject = "joint-" + unsafeInName.ReplaceAllString(strings.ToLower(c.Finding), "_")
	}
	return fmt.Sprintf("%s-%s-%s%s", fileStem(c.ChainID, c.Height), c.Offence, subject, ChallengeSuffix)
}

// Record returns the challenge's headers and sets, and those of its votes that their keys verify.
func (c *Challenge) Record() detect.Record { return recordOf(c.ChainID, c.messages(), c.sets) }

func (c *Challenge) messages() messages {
	var votes []chain.Vote
	for _, q := range c.Questions {
		if votes = append(votes, q.Vote); q.Lock != nil {
			votes = append(votes, *q.Lock)
		}
	}
	return messages{votes: votes, headers: c.headers}
}

// The types below are the file's JSON. Fields may be added; any other change needs a new format.

type challengeJSON struct {
	Type        string          `json:"type"`
	Format      int             `json:"format"`
	ChainID     string          `json:"chain_id"`
	Finding     string          `json:"finding"`
	Offence     detect.Offence  `json:"offence"`
	Verdict     detect.Verdict  `json:"verdict"`
	Height      int64           `json:"height"`
	Validators  []chain.Address `json:"validators"`
	Issued      time.Time       `json:"issued,omitzero"`
	Explanation string          `json:"explanation"`
	Answer      string          `json:"answer"`
	Questions   []questionJSON  `json:"questions"`
	Headers     []headerJSON    `json:"headers,omitempty"`
	Sets        []setJSON       `json:"validator_sets,omitempty"`
}

type questionJSON struct {
	Text   string          `json:"text"`
	Rule   detect.Rule     `json:"rule"`
	Wanted []detect.Window `json:"wanted,omitempty"`
	Vote   voteJSON        `json:"vote"`
	Lock   *voteJSON       `json:"lock,omitempty"`
}

// File returns the challenge file. Its name does not change while the challenge is open.
func (c *Challenge) File() File {
	file, _ := jsonFile(c.name(), challengeJSON{ // only a time beyond the year 9999 would not encode
		Type: challengeFile.mark, Format: challengeFile.format, ChainID: c.ChainID, Finding: c.Finding, Offence: c.Offence,
		Verdict: c.Verdict, Height: c.Height, Validators: c.Validators, Issued: c.Issued, Explanation: c.Explanation,
		Answer: c.Answer, Headers: lists.MapOrNil(c.headers, encodeHeader), Sets: lists.MapOrNil(c.sets, encodeSet),
		Questions: lists.MapOrNil(c.Questions, func(q Question) questionJSON {
			out := questionJSON{Text: q.Text, Rule: q.Rule, Wanted: q.Wanted, Vote: encodeVote(q.Vote)}
			if q.Lock != nil {
				out.Lock = new(encodeVote(*q.Lock))
			}
			return out
		}),
	})
	return file
}

// ReadChallenge reads a challenge file. Anyone can write one, so its words are outside text.
func ReadChallenge(data []byte) (*Challenge, error) {
	if err := challengeFile.check(data); err != nil {
		return nil, err
	}
	var f challengeJSON
	d := decoder{}
	d.check(json.Unmarshal(data, &f))
	d.file.ChainID = f.ChainID
	c := &Challenge{
		ChainID: f.ChainID, Finding: f.Finding, Offence: f.Offence, Verdict: f.Verdict, Height: f.Height,
		Validators: f.Validators, Explanation: f.Explanation, Issued: f.Issued.UTC(), Answer: f.Answer,
		headers: lists.MapOrNil(f.Headers, d.header), sets: lists.MapOrNil(f.Sets, d.set),
	}
	for _, q := range f.Questions {
		question := Question{Rule: q.Rule, Text: q.Text, Wanted: q.Wanted, Vote: d.vote(q.Vote)}
		if q.Lock != nil {
			question.Lock = new(d.vote(*q.Lock))
		}
		c.Questions = append(c.Questions, question)
	}
	if d.check(c.validate()); d.err != nil {
		return nil, fmt.Errorf("the challenge is damaged: %w; ask for it again", d.err)
	}
	return c, nil
}

func (c *Challenge) validate() error {
	if c.ChainID == "" || len(c.Questions) == 0 || c.Issued.Year() < 1 || c.Issued.Year() > 9999 {
		return errors.New("it names no chain, asks nothing or has an impossible date")
	}
	for i, q := range c.Questions {
		switch {
		case ruleChecks[q.Rule].offence != c.Offence || c.Offence == "":
			return fmt.Errorf("the rule of question %d does not go with its offence", i+1)
		case q.Vote.Height != c.Height || !slices.Contains(c.Validators, q.Vote.Validator):
			return fmt.Errorf("the vote of question %d is of another height or validator", i+1)
		case q.Lock != nil && (q.Lock.Height != c.Height || q.Lock.Validator != q.Vote.Validator):
			return fmt.Errorf("the lock of question %d is of another height or validator", i+1)
		}
	}
	return nil
}
