package cli

import (
	"cmp"
	"encoding"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/inquest-bft/inquest/evidence/submit"
	"github.com/inquest-bft/inquest/internal/config"
	"github.com/inquest-bft/inquest/internal/reorgs"
	"github.com/inquest-bft/inquest/internal/replay"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func updating() bool { return os.Getenv("INQUEST_UPDATE") != "" }

// surface is everything that another program can come to depend on, one line for each.
type surface map[string]bool

func (s surface) add(format string, args ...any) { s[fmt.Sprintf(format, args...)] = true }

func eachCommand(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, sub := range cmd.Commands() {
		eachCommand(sub, visit)
	}
}

func (s surface) command(cmd *cobra.Command) {
	s.add("command %s", cmd.CommandPath())
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) { s.add("flag %s --%s %s", cmd.CommandPath(), f.Name, f.Value.Type()) })
}

// fields lists the paths through a type by its json or toml tags.
func (s surface) fields(tag, path string, of reflect.Type) {
	switch kind := of.Kind(); {
	case kind == reflect.Pointer:
		s.fields(tag, path, of.Elem())
	case reflect.PointerTo(of).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()), of.Implements(reflect.TypeFor[encoding.TextMarshaler]()),
		of == reflect.TypeFor[[]byte]():
		s.add("%s string", path)
	case kind == reflect.Slice || kind == reflect.Array:
		s.fields(tag, path+"[]", of.Elem())
	case kind == reflect.Struct:
		for field := range of.Fields() {
			name, _, _ := strings.Cut(field.Tag.Get(tag), ",")
			if field.Anonymous && name == "" {
				s.fields(tag, path, field.Type)
			} else if field.IsExported() && name != "-" {
				s.fields(tag, strings.Replace(path+"."+cmp.Or(name, field.Name), " .", " ", 1), field.Type)
			}
		}
	case kind >= reflect.Int && kind <= reflect.Float64:
		s.add("%s number", path)
	default:
		s.add("%s %s", path, kind)
	}
}

func (s surface) routes(openAPI []byte) {
	var document struct {
		Paths      map[string]map[string]json.RawMessage
		Components struct {
			Schemas map[string]struct{ Properties map[string]json.RawMessage }
		}
	}
	must(0, json.Unmarshal(openAPI, &document))
	for path, methods := range document.Paths {
		for method := range methods {
			if method != "parameters" {
				s.add("route %s %s", strings.ToUpper(method), path)
			}
		}
	}
	for name, schema := range document.Components.Schemas {
		for property := range schema.Properties {
			s.add("schema %s.%s", name, property)
		}
	}
}

var metricName = regexp.MustCompile(`(?:"inquest_|\b(?:gauge|counter)\(")(\w+)"`)

func (s surface) source(root string) {
	must(0, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		rel := filepath.ToSlash(must(filepath.Rel(root, path)))
		if err != nil || !strings.HasSuffix(rel, ".go") || strings.HasSuffix(rel, "_test.go") {
			return err
		}
		content := must(os.ReadFile(path))
		if filepath.Base(path) == "metrics.go" {
			for _, found := range metricName.FindAllSubmatch(content, -1) {
				s.add("metric inquest_%s", found[1])
			}
		}
		if file := must(parser.ParseFile(token.NewFileSet(), path, content, 0)); file.Name.Name != "main" && !strings.Contains(rel, "internal/") {
			ast.FileExports(file)
			s.exports("go "+filepath.ToSlash(filepath.Dir(rel)), file)
		}
		return nil
	}))
}

// signature leaves out the names of parameters, which callers cannot depend on.
func signature(of ast.Expr) string {
	ast.Inspect(of, func(node ast.Node) bool {
		if list, ok := node.(*ast.FieldList); ok {
			var unnamed []*ast.Field
			for _, field := range list.List {
				unnamed = append(unnamed, slices.Repeat([]*ast.Field{{Type: field.Type}}, max(1, len(field.Names)))...)
			}
			list.List = unnamed
		}
		return true
	})
	return types.ExprString(of)
}

func (s surface) exports(pkg string, file *ast.File) {
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.FuncDecl:
			if node.Recv == nil {
				s.add("%s %s %s", pkg, node.Name, signature(node.Type))
			} else if receiver := strings.TrimPrefix(types.ExprString(node.Recv.List[0].Type), "*"); ast.IsExported(receiver) {
				s.add("%s %s.%s %s", pkg, receiver, node.Name, signature(node.Type))
			}
		case *ast.ValueSpec:
			for _, name := range node.Names {
				s.add("%s %s", pkg, name)
			}
		case *ast.TypeSpec:
			s.members(pkg+" "+node.Name.Name, node.Type)
		default:
			return true
		}
		return false
	})
}

func (s surface) members(name string, of ast.Expr) {
	var members *ast.FieldList
	switch of := of.(type) {
	case *ast.StructType:
		members = of.Fields
	case *ast.InterfaceType:
		members = of.Methods
	default:
		s.add("%s %s", name, signature(of))
		return
	}
	s.add("%s", name)
	for _, member := range members.List {
		if len(member.Names) == 0 {
			s.add("%s embeds %s", name, signature(member.Type))
		}
		for _, field := range member.Names {
			s.add("%s.%s %s", name, field, signature(member.Type))
		}
	}
}

// TestSurface holds the promise that a program written against a release keeps working. Updating only ever adds lines.
func TestSurface(t *testing.T) {
	now := surface{}
	eachCommand(newRoot(), now.command)
	now.add("exit %d clean, %d found, %d failed", exitClean, exitFound, exitFailed)
	for name, output := range map[string]any{
		"analyze": report.Report{}, "replay": replay.Report{}, "verify": verification{}, "submit": submit.State{}, "reorg verify": reorgs.Verification{},
	} {
		now.fields("json", "json "+name+" ", reflect.TypeOf(output))
	}
	now.fields("toml", "config ", reflect.TypeFor[config.Config]())
	now.routes(must(os.ReadFile(testkit.Root(t, "api", "openapi.json"))))
	now.source(testkit.Root(t))

	const listing = "testdata/surface.txt"
	promised := surface{}
	for line := range strings.Lines(string(must(os.ReadFile(listing)))) {
		line = strings.TrimSpace(line)
		if promised[line] = true; !now[line] {
			t.Errorf("promised, and now gone or changed: %s", line)
		}
	}
	for line := range now {
		if !promised[line] && !updating() {
			t.Errorf("new; set INQUEST_UPDATE=1 to promise it: %s", line)
		}
	}
	if updating() {
		maps.Copy(promised, now)
		must(0, os.WriteFile(listing, []byte(strings.Join(slices.Sorted(maps.Keys(promised)), "\n")+"\n"), 0o600))
	}
}
