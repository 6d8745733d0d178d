package main

import (
	"flag"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

var update = flag.Bool("update", false, "add what is new to testdata/surface.txt")

// TestWhatWasPromisedIsStillThere holds the program to docs/compatibility.md.
func TestWhatWasPromisedIsStillThere(t *testing.T) {
	const path = "testdata/surface.txt"
	var s surface
	s.commands(new(app).root())
	for _, key := range config.Keys() {
		s.add("config", key)
	}
	s.routes(testenv.Must(openapi3.NewLoader().LoadFromFile("../../web/openapi.json")))
	for _, file := range testenv.Must(filepath.Glob("../../*/*.go")) {
		if !strings.HasSuffix(file, "_test.go") {
			s.exports(testenv.Must(parser.ParseFile(token.NewFileSet(), file, nil, parser.SkipObjectResolution)))
		}
	}
	promised := slices.Collect(strings.Lines(string(testenv.Must(os.ReadFile(path)))))
	if *update {
		promised = slices.Compact(slices.Sorted(slices.Values(append(promised, s...))))
		testenv.OK(t, os.WriteFile(path, []byte(strings.Join(promised, "")), 0o600))
	}
	for _, line := range promised {
		if !slices.Contains(s, line) {
			t.Error("this is gone or has changed:", line)
		}
	}
	for _, line := range s {
		if !slices.Contains(promised, line) {
			t.Error("this is new; if it is to stay for good, run with -update:", line)
		}
	}
}

// A surface has a line for each thing that other programs may rely on.
type surface []string

func (s *surface) add(words ...string) {
	*s = append(*s, strings.Join(strings.Fields(strings.Join(words, " ")), " ")+"\n")
}

func (s *surface) commands(cmd *cobra.Command) {
	s.add("command", cmd.CommandPath())
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) { s.add("command", cmd.CommandPath(), "--"+f.Name, f.Value.Type()) })
	for _, sub := range cmd.Commands() {
		s.commands(sub)
	}
}

func (s *surface) routes(spec *openapi3.T) {
	for path, item := range spec.Paths.Map() {
		for method := range item.Operations() {
			s.add("route", method, path)
		}
	}
	for name, schema := range spec.Components.Schemas {
		s.fields(name, schema)
	}
}

func (s *surface) fields(name string, schema *openapi3.SchemaRef) {
	if schema == nil {
		return
	}
	if schema.Ref != "" {
		s.add("json", name, filepath.Base(schema.Ref))
		return
	}
	s.add("json", name, strings.Join(schema.Value.Type.Slice(), ","))
	for field, inner := range schema.Value.Properties {
		s.fields(name+"."+field, inner)
	}
	s.fields(name+"[]", schema.Value.Items)
	s.fields(name+".*", schema.Value.AdditionalProperties.Schema)
}

func (s *surface) exports(file *ast.File) {
	pkg := file.Name.Name + "."
	ast.FileExports(file)
	for _, decl := range file.Decls {
		switch decl := decl.(type) {
		case *ast.FuncDecl:
			if owner := strings.TrimPrefix(typesOf(decl.Recv), "*"); owner == "" {
				s.add("go", pkg+decl.Name.Name, signature(decl.Type))
			} else if token.IsExported(owner) {
				s.add("go", pkg+owner+"."+decl.Name.Name, signature(decl.Type))
			}
		case *ast.GenDecl:
			for _, spec := range decl.Specs {
				s.declared(pkg, decl.Tok, spec)
			}
		}
	}
}

func (s *surface) declared(pkg string, kind token.Token, spec ast.Spec) {
	switch spec := spec.(type) {
	case *ast.ValueSpec:
		for _, name := range spec.Names {
			s.add("go", pkg+name.Name, kind.String())
		}
	case *ast.TypeSpec:
		name, members := pkg+spec.Name.Name, &ast.FieldList{}
		switch t := spec.Type.(type) {
		case *ast.StructType:
			s.add("go", name, "struct")
			members = t.Fields
		case *ast.InterfaceType:
			s.add("go", name, "interface")
			members = t.Methods
		default:
			s.add("go", name, signature(t))
		}
		for _, member := range members.List {
			if len(member.Names) == 0 {
				s.add("go", name, "embeds", signature(member.Type))
			}
			for _, field := range member.Names {
				s.add("go", name+"."+field.Name, signature(member.Type))
			}
		}
	}
}

// signature leaves out the names of parameters, which may change.
func signature(t ast.Expr) string {
	fn, ok := t.(*ast.FuncType)
	if !ok {
		return types.ExprString(t)
	}
	if fn.Results.NumFields() > 1 {
		return "func(" + typesOf(fn.Params) + ") (" + typesOf(fn.Results) + ")"
	}
	return "func(" + typesOf(fn.Params) + ") " + typesOf(fn.Results)
}

func typesOf(fields *ast.FieldList) string {
	var list []string
	for i := 0; fields != nil && i < len(fields.List); i++ {
		list = append(list,
			slices.Repeat([]string{signature(fields.List[i].Type)}, max(1, len(fields.List[i].Names)))...)
	}
	return strings.Join(list, ", ")
}
