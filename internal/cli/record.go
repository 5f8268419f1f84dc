package cli

import (
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/internal/archive"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/timeline"
	"github.com/inquest-bft/inquest/internal/view"
	"github.com/inquest-bft/inquest/web"
)

// recordFlags are analyze's flags for keeping a record of an investigation.
type recordFlags struct {
	timelines []string
	archive   string
	html      string
}

func (f *recordFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&f.timelines, "timeline", nil,
		"write the incidents' timeline to `FILE`: CSV if it ends in .csv, else Markdown (may be repeated)")
	cmd.Flags().StringVar(&f.archive, "archive", "", "write all that was verified to `FILE`, from which analyze gives the same findings")
	cmd.Flags().StringVar(&f.html, "html", "", "write the dashboard's views, with the proofs, to one self-contained `FILE`")
}

// check fails before the work is done, not after it.
func (f *recordFlags) check(inputs []string) error {
	var taken []string
	check := func(flag, path string) error {
		absolute, err := filepath.Abs(path)
		switch {
		case err != nil:
			return err
		case path == "" || path == "-":
			return fmt.Errorf("%s needs a file's name; standard output is for the report", flag)
		case strings.HasPrefix(path, "-"):
			return fmt.Errorf("%s needs a file's name, and %s looks like a flag; write ./%[2]s if you mean it", flag, path)
		case slices.Contains(taken, absolute):
			return fmt.Errorf("%s %s is named twice; give each output its own file", flag, path)
		}
		taken = append(taken, absolute)
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
			return fmt.Errorf("%s %s is not a file; name a file to write", flag, path)
		}
		if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
			return fmt.Errorf("%s %s: there is no folder %s; make it first", flag, path, filepath.Dir(path))
		}
		if input, found := inputAround(absolute, inputs); found {
			return fmt.Errorf("%s %s would write to the input %s, which Inquest never does; choose a path outside it", flag, path, input)
		}
		if !isReplaceable(path, ownOutputs[flag]) {
			return fmt.Errorf("%s %s would replace a file that %[1]s did not write; name another file, or remove that one first", flag, path)
		}
		return nil
	}
	for _, path := range f.timelines {
		if err := check("--timeline", path); err != nil {
			return err
		}
	}
	if f.html != "" {
		if err := check("--html", f.html); err != nil {
			return err
		}
	}
	if f.archive == "" {
		return nil
	}
	return check("--archive", f.archive)
}

// ownOutputs know each flag's files by how they begin, once unpacked.
var ownOutputs = map[string]func(head []byte) bool{"--timeline": timeline.Sniff, "--html": web.SniffReport, "--archive": archive.Sniff}

// isReplaceable guards against a forgotten file name, where the first source takes its place.
func isReplaceable(path string, isOwn func(head []byte) bool) bool {
	file, err := os.Open(path)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	defer file.Close()
	head := make([]byte, 256)
	n, _ := file.ReadAt(head, 0)
	if unpacked, err := gzip.NewReader(file); err == nil {
		_, _ = io.ReadFull(unpacked, head)
	}
	return n == 0 || isOwn(head)
}

// write reports on standard error, since standard output may be JSON.
func (f *recordFlags) write(cmd *cobra.Command, investigation *pipeline.Investigation, backend view.Backend) error {
	save := func(path, what string, fill func(io.Writer) error) error {
		err := replaceFile(path, func(file *os.File) error {
			return errors.Join(fill(interruptible{file, cmd.Context().Err}), investigation.Err(), file.Sync())
		})
		if err == nil {
			fmt.Fprintf(cmd.ErrOrStderr(), "Wrote %s to %s.\n", what, text.Clean(path))
		}
		return err
	}
	var incidents []timeline.Incident
	if len(f.timelines) > 0 {
		for _, c := range view.Finished(investigation.Cases(), nil).Chains() {
			incidents = append(incidents, view.IncidentsOf(c)...)
		}
	}
	for _, path := range f.timelines {
		format := timeline.WriteMarkdown
		if strings.EqualFold(filepath.Ext(path), ".csv") {
			format = timeline.WriteCSV
		}
		what := "the timeline of " + text.Count(len(incidents), "incident")
		if err := save(path, what, func(w io.Writer) error { return format(w, incidents) }); err != nil {
			return err
		}
	}
	if f.html != "" {
		if err := save(f.html, "the HTML report", func(w io.Writer) error { return web.WriteReport(w, backend) }); err != nil {
			return err
		}
	}
	if f.archive == "" {
		return nil
	}
	return save(f.archive, "the archive", func(w io.Writer) error { return view.WriteArchive(w, investigation.Cases()) })
}

// interruptible stops a long write at Ctrl-C.
type interruptible struct {
	io.Writer
	stopped func() error
}

func (w interruptible) Write(data []byte) (int, error) {
	if err := w.stopped(); err != nil {
		return 0, err
	}
	return w.Writer.Write(data)
}
