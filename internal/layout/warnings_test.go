package layout

import (
	"go/ast"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// varying stands for a part of a code that only the running node knows, such as a name or a number.
const varying = "0000"

func TestEachWarningHasItsSection(t *testing.T) {
	path := filepath.Join(testenv.Root(t), health.Page)
	text := testenv.Must(os.ReadFile(path))
	unused := map[string]bool{}
	for _, m := range regexp.MustCompile("(?m)^### `(.*)`$").FindAllSubmatch(text, -1) {
		section := string(m[1])
		unused[section] = true
		if slices.Contains(readPage(text).anchors, section+"-1") {
			t.Errorf("two headings of %s have the anchor %s", health.Page, section)
		}
	}
	for code, at := range warningCodes(t) {
		section := health.Section(code)
		_, explained := unused[section]
		unused[section] = false
		switch {
		case !explained:
			t.Errorf("%s: the warning %s needs a section \"### `%s`\" in %s", at, code, section, health.Page)
		case section != code && !strings.Contains(code, varying):
			t.Errorf("%s: the warning %s would be taken for one of %s; give it another code", at, code, section)
		}
	}
	for section, stale := range unused {
		if stale {
			t.Errorf("%s explains %s, which nothing raises", health.Page, section)
		}
	}
}

// warningCodes returns the code of each call of Warn or Set on a health.Board, with the place of one such call.
func warningCodes(t *testing.T) map[string]token.Position {
	positions, files := parseGo(t)
	files = slices.DeleteFunc(files, func(file *ast.File) bool {
		return strings.HasSuffix(positions.File(file.Pos()).Name(), "_test.go")
	})
	boards, packages := map[string]bool{}, map[string][]*ast.File{}
	folder := func(file *ast.File) string { return filepath.Dir(positions.File(file.Pos()).Name()) }
	for _, file := range files {
		packages[folder(file)] = append(packages[folder(file)], file)
		for node := range ast.Preorder(file) {
			if field, ok := node.(*ast.Field); ok && types.ExprString(field.Type) == "*health.Board" {
				for _, name := range field.Names {
					boards[name.Name] = true
				}
			}
		}
	}
	codes := map[string]token.Position{}
	for _, file := range files {
		for node := range ast.Preorder(file) {
			call, ok := node.(*ast.CallExpr)
			if !ok {
				continue
			}
			method, ok := call.Fun.(*ast.SelectorExpr)
			if ok && (method.Sel.Name == "Warn" || method.Sel.Name == "Set") && boards[lastName(method.X)] {
				codes[spell(call.Args[0], file, packages[folder(file)])] = positions.Position(call.Pos())
			}
		}
	}
	return codes
}

func lastName(e ast.Expr) string {
	name := types.ExprString(e)
	return name[strings.LastIndex(name, ".")+1:]
}

// spell works out a string as far as the source shows it.
func spell(e ast.Expr, file *ast.File, pkg []*ast.File) string {
	switch e := e.(type) {
	case *ast.BasicLit:
		return testenv.Must(strconv.Unquote(e.Value))
	case *ast.BinaryExpr:
		return spell(e.X, file, pkg) + spell(e.Y, file, pkg)
	case *ast.Ident:
		if value := definition(e.Name, file); value != nil {
			return spell(value, file, pkg)
		}
	case *ast.CallExpr:
		if types.ExprString(e.Fun) == "fmt.Sprint" {
			var text strings.Builder
			for _, arg := range e.Args {
				text.WriteString(spell(arg, file, pkg))
			}
			return text.String()
		}
		if value, in := onlyResult(lastName(e.Fun), pkg); value != nil {
			return spell(value, in, pkg)
		}
	}
	return varying
}

// definition returns the text that a file gives to a name, if it does so with a literal or a sum.
func definition(name string, file *ast.File) ast.Expr {
	for node := range ast.Preorder(file) {
		var value ast.Expr
		switch node := node.(type) {
		case *ast.AssignStmt:
			if node.Tok == token.DEFINE && types.ExprString(node.Lhs[0]) == name {
				value = node.Rhs[0]
			}
		case *ast.ValueSpec:
			if node.Names[0].Name == name && len(node.Values) > 0 {
				value = node.Values[0]
			}
		}
		switch value.(type) {
		case *ast.BasicLit, *ast.BinaryExpr:
			return value
		}
	}
	return nil
}

// onlyResult returns what a function returns, if that is all that it does and no other has its name.
func onlyResult(name string, pkg []*ast.File) (result ast.Expr, in *ast.File) {
	for _, file := range pkg {
		for _, decl := range file.Decls {
			fn, ok := decl.(*ast.FuncDecl)
			if !ok || fn.Name.Name != name {
				continue
			}
			if in != nil || len(fn.Body.List) != 1 {
				return nil, nil
			}
			in = file
			if only, ok := fn.Body.List[0].(*ast.ReturnStmt); ok && len(only.Results) == 1 {
				result = only.Results[0]
			}
		}
	}
	return result, in
}
