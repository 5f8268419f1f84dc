package api

import (
	"bytes"
	"encoding/json"
	"flag"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/casetest"
	"github.com/inquest-bft/inquest/internal/reorgs"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
	"github.com/inquest-bft/inquest/internal/view"
)

var update = flag.Bool("update", false, "rewrite the schemas in openapi.json from the Go types; its paths are written by hand")

var replyTypes = []any{
	errorReply{}, probeReply{}, report.Report{}, view.Results{}, view.Event{}, view.Upload{}, view.Overview{}, view.Halt{},
	view.Participation{}, view.Fork{}, view.Finding{}, view.Height{}, view.JSet{}, view.Validators{}, view.Validator{},
	view.Page[view.Source]{}, view.Page[detect.Note]{}, view.Page[view.Submission]{}, view.Page[report.Fork]{},
	view.Page[view.FindingSummary]{}, view.Page[view.HeightSummary]{}, view.Page[report.Vote]{}, reorgs.Verification{},
}

type object = map[string]any

// TestSchemasAreThoseOfTheTypes makes every change to the JSON show in the document, where a review sees it.
func TestSchemasAreThoseOfTheTypes(t *testing.T) {
	d := &describer{t: t, schemas: object{}, comments: map[string]string{}, values: map[string][]string{}, read: map[string]bool{}}
	for _, reply := range replyTypes {
		d.schema(reflect.TypeOf(reply))
	}
	var doc, made object
	data, err := json.Marshal(d.schemas)
	casetest.Check(t, err)
	casetest.Check(t, json.Unmarshal(data, &made))
	casetest.Check(t, json.Unmarshal(openAPI, &doc))
	components := doc["components"].(object)
	if *update {
		components["schemas"] = made
		var out bytes.Buffer
		encoder := json.NewEncoder(&out)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		casetest.Check(t, encoder.Encode(doc))
		casetest.Check(t, os.WriteFile("openapi.json", out.Bytes(), 0o644))
		return
	}
	written := components["schemas"].(object)
	for name, schema := range made {
		if !reflect.DeepEqual(undescribed(schema), undescribed(written[name])) || len(made) != len(written) {
			t.Fatalf("the schemas are out of date at %s. If the JSON only gained something, run: go test ./api -run Schemas -update", name)
		}
	}
}

func undescribed(schema any) any {
	if fields, is := schema.(object); is {
		if _, words := fields["description"].(string); words {
			delete(fields, "description")
		}
		for _, inner := range fields {
			undescribed(inner)
		}
	}
	return schema
}

// describer makes schemas from types, with the comments and constants of their source.
type describer struct {
	t        *testing.T
	schemas  object
	comments map[string]string
	values   map[string][]string
	read     map[string]bool
}

var (
	spelt = map[reflect.Type]object{
		reflect.TypeFor[time.Time]():      {"type": "string", "format": "date-time"},
		reflect.TypeFor[[]byte]():         {"type": "string", "format": "byte"},
		reflect.TypeFor[chain.Address]():  {"type": "string", "pattern": "^[0-9A-F]{40}$"},
		reflect.TypeFor[chain.Hash]():     {"type": "string", "pattern": "^([0-9A-F]{64})?$"},
		reflect.TypeFor[chain.VoteType](): {"type": "string", "enum": []string{"prevote", "precommit"}},
	}
	// open are the kinds of string whose values are not all declared beside them.
	open = map[string]bool{"detect.NoteKind": true, "detect.Rule": true, "chain.KeyType": true, "evidence.Reason": true}
)

func (d *describer) schema(t reflect.Type) object {
	if known := spelt[t]; known != nil {
		return known
	}
	switch t.Kind() {
	case reflect.Pointer:
		return d.schema(t.Elem())
	case reflect.Slice:
		return object{"type": "array", "items": d.schema(t.Elem())}
	case reflect.Bool:
		return object{"type": "boolean"}
	case reflect.Int, reflect.Int32, reflect.Int64:
		return object{"type": "integer", "format": "int" + strconv.Itoa(map[bool]int{true: 32, false: 64}[t.Kind() == reflect.Int32])}
	case reflect.String:
		if d.parse(t); len(d.values[t.String()]) == 0 || open[t.String()] {
			return object{"type": "string"}
		}
		d.schemas[nameOf(t)] = object{"type": "string", "enum": d.values[t.String()]}
	case reflect.Struct:
		if d.schemas[nameOf(t)] == nil {
			d.schemas[nameOf(t)] = d.structure(t)
		}
	default:
		d.t.Fatalf("no schema for %s", t)
	}
	return object{"$ref": "#/components/schemas/" + nameOf(t)}
}

func nameOf(t reflect.Type) string {
	title := func(s string) string { return strings.ToUpper(s[:1]) + s[1:] }
	switch home := path.Base(t.PkgPath()); {
	case strings.HasPrefix(t.Name(), "Page["):
		return nameOf(t.Field(0).Type.Elem()) + "Page"
	case home == "view" || home == "api" || title(home) == t.Name():
		return title(t.Name())
	default:
		return title(home) + t.Name()
	}
}

var goName = regexp.MustCompile(`\b[A-Z]\w*\b`)

func (d *describer) structure(t reflect.Type) object {
	properties, required, tags := object{}, []string{}, map[string]string{}
	for _, field := range reflect.VisibleFields(t) {
		tags[field.Name], _, _ = strings.Cut(field.Tag.Get("json"), ",")
	}
	for _, field := range reflect.VisibleFields(t) {
		name := tags[field.Name]
		if name == "" || name == "-" {
			continue
		}
		owner := t
		if n := len(field.Index); n > 1 {
			owner = t.FieldByIndex(field.Index[:n-1]).Type
		}
		// The fields of an embedded pointer are left out where it is nil.
		optional := owner.Kind() == reflect.Pointer
		if optional {
			owner = owner.Elem()
		}
		d.parse(owner)
		base, _, _ := strings.Cut(owner.String(), "[")
		property, always := object{}, !optional && !strings.Contains(field.Tag.Get("json"), ",omit")
		if comment := d.comments[base+"."+field.Name]; comment != "" {
			property["description"] = goName.ReplaceAllStringFunc(comment, func(word string) string {
				if tags[word] == "" {
					return word
				}
				return "`" + tags[word] + "`"
			})
		}
		if always {
			if required = append(required, name); field.Type.Kind() == reflect.Pointer {
				property["nullable"] = true
			}
		}
		for key, value := range d.schema(field.Type) {
			if key == "$ref" && len(property) > 0 {
				key, value = "allOf", []object{{key: value}}
			}
			property[key] = value
		}
		properties[name] = property
	}
	schema := object{"type": "object", "properties": properties, "required": required}
	if comment := d.comments[t.String()]; comment != "" {
		schema["description"] = comment
	}
	return schema
}

// parse reads the comments and string constants of a type's package.
func (d *describer) parse(t reflect.Type) {
	dir, ours := strings.CutPrefix(t.PkgPath(), "github.com/inquest-bft/inquest/")
	if !ours || d.read[dir] {
		return
	}
	d.read[dir] = true
	sources, err := filepath.Glob(testkit.Root(d.t, dir, "*.go"))
	casetest.Check(d.t, err)
	words := func(comment *ast.CommentGroup) string { return strings.Join(strings.Fields(comment.Text()), " ") }
	for _, source := range sources {
		if strings.HasSuffix(source, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), source, nil, parser.ParseComments)
		casetest.Check(d.t, err)
		for _, decl := range file.Decls {
			group, is := decl.(*ast.GenDecl)
			if !is {
				continue
			}
			for _, spec := range group.Specs {
				switch spec := spec.(type) {
				case *ast.ValueSpec:
					if kind, typed := spec.Type.(*ast.Ident); typed && group.Tok == token.CONST {
						if literal, is := spec.Values[0].(*ast.BasicLit); is {
							key := file.Name.Name + "." + kind.Name
							d.values[key] = append(d.values[key], strings.Trim(literal.Value, `"`))
						}
					}
				case *ast.TypeSpec:
					key := file.Name.Name + "." + spec.Name.Name
					// "Fork is a detect.Fork" tells a client nothing.
					if comment := words(group.Doc); !strings.Contains(comment, " detect.") {
						d.comments[key] = comment
					}
					if fields, is := spec.Type.(*ast.StructType); is {
						for _, field := range fields.Fields.List {
							for _, name := range field.Names {
								d.comments[key+"."+name.Name] = words(field.Doc)
							}
						}
					}
				}
			}
		}
	}
}
