package view

import (
	"fmt"
	"io"
	"slices"

	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/timeline"
)

// Root is the path under which the API is served.
const Root = "/api/v1"

func chainURL(c Chain) string { return Root + "/chains/" + KeyOf(c) }

func fileOf(f evidence.File, mediaType string) File {
	return File{Name: f.Name, Type: mediaType, Write: func(w io.Writer) error {
		_, err := w.Write(f.Data)
		return err
	}}
}

// ProofOf returns the proof file of a proven finding.
func ProofOf(c Chain, id string) (File, error) {
	f, peers, err := lookUp(c, id)
	if err != nil {
		return File{}, err
	}
	proof, err := evidence.Prove(c, f, peers)
	if err != nil {
		return File{}, fmt.Errorf("the proof: %w; %w", ErrNotFound, err)
	}
	return fileOf(proof, "application/json"), nil
}

// ChallengeOf returns the challenge file of an unjustified or joint finding.
func ChallengeOf(c Chain, id string) (File, error) {
	f, _, err := lookUp(c, id)
	if err != nil {
		return File{}, err
	}
	challenge, err := evidence.NewChallenge(c, f, c.FirstSeen(f.ID))
	if err != nil {
		return File{}, fmt.Errorf("the challenge: %w; %w", ErrNotFound, err)
	}
	return fileOf(challenge.File(), "application/json"), nil
}

// EvidenceOf returns a piece of evidence that a node would accept for a finding. They are numbered from 1, and there
// are several where the branches of a fork need different ones.
func EvidenceOf(c Chain, id string, number int) (File, error) {
	f, peers, err := lookUp(c, id)
	if err != nil {
		return File{}, err
	}
	files, lack := evidenceFor(c, f, peers)
	if number < 1 || number > len(files) {
		return File{}, fmt.Errorf("piece %d of the evidence: %w; %s", number, ErrNotFound, lack)
	}
	return files[number-1], nil
}

// evidenceFor also says why there is no more.
func evidenceFor(c Chain, f detect.Finding, peers []detect.Finding) (files []File, lack string) {
	if f.Verdict != detect.Proven {
		return nil, fmt.Sprintf("the finding is %s, and evidence names only the proven", f.Verdict)
	}
	built, missing := evidence.Build(c, peers)
	for _, e := range built {
		if slices.Contains(e.Findings, f.ID) {
			files = append(files, fileOf(e.File(), "application/x-protobuf"))
		}
	}
	if i := slices.IndexFunc(missing, func(m evidence.Missing) bool { return slices.Contains(m.Findings, f.ID) }); i >= 0 {
		return files, missing[i].Reason
	}
	if files == nil {
		return nil, "chains take no evidence of this offence"
	}
	return files, "the finding lists the pieces that there are"
}

// findingDownloads also says why a proven finding has no evidence, if it has none.
func findingDownloads(c Chain, f detect.Finding, peers []detect.Finding) (downloads []Download, noEvidence string) {
	url := chainURL(c) + "/findings/" + f.ID
	if challenge, err := ChallengeOf(c, f.ID); err == nil {
		downloads = append(downloads, Download{Kind: ChallengeDownload, URL: url + "/challenge", File: challenge})
	}
	if f.Verdict == detect.Proven {
		if proof, err := ProofOf(c, f.ID); err == nil {
			downloads = append(downloads, Download{Kind: ProofDownload, URL: url + "/proof", File: proof})
		}
		files, lack := evidenceFor(c, f, peers)
		for i, file := range files {
			downloads = append(downloads, Download{Kind: EvidenceDownload, URL: fmt.Sprintf("%s/evidence/%d", url, i+1), File: file})
		}
		if files == nil {
			noEvidence = lack
		}
	}
	return append(downloads, timelineDownloads(c, f.Height)...), noEvidence
}

// TimelineOf returns the course of a height, for a kind of TimelineDownload or TimelineCSVDownload.
func TimelineOf(c Chain, height int64, kind DownloadKind) (File, error) {
	if err := mustHold(c, height); err != nil {
		if halt := describeHalt(c); halt == nil || halt.Height != height {
			return File{}, err
		}
	}
	return timelineDownload(c, height, kind).File, nil
}

func timelineDownloads(c Chain, height int64) []Download {
	return []Download{timelineDownload(c, height, TimelineDownload), timelineDownload(c, height, TimelineCSVDownload)}
}

func timelineDownload(c Chain, height int64, kind DownloadKind) Download {
	name, mediaType, write := "timeline.md", "text/markdown; charset=utf-8", timeline.WriteMarkdown
	if kind == TimelineCSVDownload {
		name, mediaType, write = "timeline.csv", "text/csv; charset=utf-8", timeline.WriteCSV
	}
	return Download{Kind: kind, URL: fmt.Sprintf("%s/heights/%d/%s", chainURL(c), height, name), File: File{
		Name: fmt.Sprintf("%s-%d-%s", KeyOf(c), height, name), Type: mediaType,
		Write: func(w io.Writer) error { return write(w, []timeline.Incident{assess(c).timeline(height)}) },
	}}
}
