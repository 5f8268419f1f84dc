package web

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"html/template"

	"github.com/inquest-bft/inquest/internal/view"
)

// download is a button that saves a file.
type download struct {
	Kind        view.DownloadKind
	Label, Name string
	URL         template.URL
	// Trouble says why the report could not hold the file, or is "".
	Trouble string
}

var downloadLabels = map[view.DownloadKind]string{
	view.ProofDownload:       "Proof",
	view.ChallengeDownload:   "Challenge",
	view.TimelineDownload:    "Timeline",
	view.TimelineCSVDownload: "Timeline as CSV",
	view.ArchiveDownload:     "Archive of the investigation",
}

// downloads links to the API, or in the report holds the bytes. The report leaves out the archive, which has every
// message, and the chain's evidence, which submit makes from a proof.
func (f *frame) downloads(offered ...view.Download) []download {
	var buttons []download
	for _, d := range offered {
		button := download{Kind: d.Kind, Label: cmp.Or(downloadLabels[d.Kind], d.File.Name), Name: d.File.Name, URL: template.URL(d.URL)}
		if f.InFile {
			if d.Kind == view.ArchiveDownload || d.Kind == view.EvidenceDownload {
				continue
			}
			var data bytes.Buffer
			if err := d.File.Write(&data); err != nil {
				button.Trouble = err.Error()
			}
			button.URL = template.URL("data:application/octet-stream;base64," + base64.StdEncoding.EncodeToString(data.Bytes()))
		}
		buttons = append(buttons, button)
	}
	return buttons
}
