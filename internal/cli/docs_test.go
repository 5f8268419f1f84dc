package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

var (
	fenced    = regexp.MustCompile("(?ms)^```(?:sh|bash|console)\n(.*?)^```")
	typed     = regexp.MustCompile(`(?m)(?:^\s*(?:\$ )?|\| |go run \./cmd/)inquest ([^#|>;&\n]*)`)
	argument  = regexp.MustCompile(`"[^"]*"|'[^']*'|\S+`)
	link      = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	heading   = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInSlug = regexp.MustCompile(`[^a-z0-9 _-]`)
)

// checkCommands parses every command line in text without running it, and returns how many there were.
func checkCommands(t *testing.T, where, text string) int {
	lines := typed.FindAllStringSubmatch(strings.ReplaceAll(text, "\\\n", " "), -1)
	for _, line := range lines {
		root := newRoot()
		root.InitDefaultCompletionCmd()
		root.InitDefaultVersionFlag()
		cmd, args, err := root.Find(argument.FindAllString(line[1], -1))
		if err == nil {
			cmd.InitDefaultHelpFlag()
			err = cmd.ParseFlags(args)
		}
		if err != nil {
			t.Errorf("%s: inquest %s: %v", where, line[1], err)
		}
	}
	return len(lines)
}

func TestCommandsInDocsAndHelpExist(t *testing.T) {
	shown := 0
	for _, page := range testkit.Pages(t) {
		for _, block := range fenced.FindAllStringSubmatch(string(must(os.ReadFile(page))), -1) {
			shown += checkCommands(t, page, block[1])
		}
	}
	if shown < 30 {
		t.Errorf("only %d commands were found in the docs", shown)
	}
	eachCommand(newRoot(), func(cmd *cobra.Command) {
		if checkCommands(t, cmd.CommandPath(), cmd.Example) == 0 && !cmd.HasSubCommands() {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
	})
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range testkit.Pages(t) {
		for _, found := range link.FindAllStringSubmatch(string(must(os.ReadFile(page))), -1) {
			target := page
			if found[1] != "" {
				target = filepath.Join(filepath.Dir(page), found[1])
			}
			_, err := os.Stat(target)
			if err != nil || found[2] != "" && !hasHeading(target, found[2]) {
				t.Errorf("%s: %s leads nowhere", page, found[0])
			}
		}
	}
}

func hasHeading(page, slug string) bool {
	for _, found := range heading.FindAllStringSubmatch(string(must(os.ReadFile(page))), -1) {
		if strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(found[1]), ""), " ", "-") == slug {
			return true
		}
	}
	return false
}

func commandReference() string {
	var page strings.Builder
	cell := strings.NewReplacer("|", `\|`, "<", "&lt;", "*", `\*`).Replace
	eachCommand(newRoot(), func(cmd *cobra.Command) {
		if cmd.HasSubCommands() {
			return
		}
		fmt.Fprintf(&page, "\n### `%s`\n\n%s.\n", strings.TrimSuffix(cmd.UseLine(), " [flags]"), cmd.Short)
		if cmd.HasLocalFlags() {
			page.WriteString("\n| Flag | Meaning |\n|---|---|\n")
		}
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			value, usage := pflag.UnquoteUsage(f)
			if !strings.Contains(" 0 0s false [] ", " "+f.DefValue+" ") && f.DefValue != "" {
				usage += fmt.Sprintf(" (default `%s`)", f.DefValue)
			}
			fmt.Fprintf(&page, "| `%s` | %s |\n", strings.ReplaceAll(strings.TrimSpace("--"+f.Name+" "+strings.ToUpper(value)), "|", `\|`), cell(usage))
		})
	})
	return page.String()
}

func TestReferenceIsCurrent(t *testing.T) {
	const marker = "<!-- The rest is written from the commands' help: INQUEST_UPDATE=1 go test ./internal/cli -->\n"
	path := testkit.Root(t, "docs", "reference.md")
	prose, commands, _ := strings.Cut(string(must(os.ReadFile(path))), marker)
	if updating() {
		must(0, os.WriteFile(path, []byte(prose+marker+commandReference()), 0o600))
	} else if commands != commandReference() {
		t.Error("the commands have changed; set INQUEST_UPDATE=1 to rewrite docs/reference.md")
	}
	for _, object := range []any{report.Report{}, report.Chain{}, report.Fork{}, report.Branch{}, report.Finding{}, report.Act{}} {
		for field := range reflect.TypeOf(object).Fields() {
			if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); !strings.Contains(prose, "`"+name+"`") {
				t.Errorf("docs/reference.md does not describe %s of %T", name, object)
			}
		}
	}
}
