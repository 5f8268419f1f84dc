package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/textfile"
)

// maxDocument bounds a challenge or a reorg proposal.
const maxDocument = 256 << 20

// readChallenges reads a challenge file, or those in a folder. It returns what it could read besides any error.
func readChallenges(path string) (challenges []*evidence.Challenge, failures error) {
	paths := []string{path}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		paths = filesIn(path, evidence.ChallengeSuffix)
	}
	for _, path := range paths {
		data, err := textfile.Read(path, maxDocument)
		if err != nil {
			failures = errors.Join(failures, err)
		} else if challenge, err := evidence.ReadChallenge(data); err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s: %w", path, err))
		} else {
			challenges = append(challenges, challenge)
		}
	}
	return challenges, failures
}

// issuedChallenges says when earlier runs challenged each finding, by its ID.
type issuedChallenges map[string]time.Time

// challenges reads the folder, which is the only record of when a challenge went out.
func (o outDir) challenges() issuedChallenges {
	if o.path == "" {
		return nil
	}
	issued := issuedChallenges{}
	challenges, _ := readChallenges(o.path) // One that is damaged is written anew.
	for _, c := range challenges {
		if !c.Issued.IsZero() {
			issued[c.Finding] = c.Issued
		}
	}
	return issued
}

// date tells the report how long each challenge has been open.
func (issued issuedChallenges) date(r report.Report) {
	for i := range r.Chains {
		r.Chains[i].DateChallenges(func(id string) time.Time { return issued[id] })
	}
}

// renew returns the challenges of the findings, each with its first date, and reports those that have been settled.
func (issued issuedChallenges) renew(log io.Writer, record detect.Record, findings []detect.Finding) (files []evidence.File, failures error) {
	for _, f := range findings {
		at, known := issued[f.ID]
		if f.Verdict != detect.Unjustified && f.Verdict != detect.Joint {
			if known {
				fmt.Fprintln(log, text.Clean(fmt.Sprintf("The challenge of %s at height %d is settled: %s.", f.Validators[0], f.Height, f.Verdict)))
			}
			continue
		}
		if !known {
			at = time.Now()
		}
		if challenge, err := evidence.NewChallenge(record, f, at); err != nil {
			failures = errors.Join(failures, err)
		} else {
			files = append(files, challenge.File())
		}
	}
	return files, failures
}
