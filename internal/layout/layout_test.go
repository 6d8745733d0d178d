// Package layout holds the code to the shape that docs/architecture.md describes.
package layout

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

const module = "github.com/bwaa-net/bwaa/"

// eachSource calls fn with the imports of every file that is not a test.
func eachSource(t *testing.T, fn func(pkg string, file *ast.File)) {
	root := testenv.Root(t)
	testenv.OK(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		isTest := strings.HasSuffix(path, "_test.go") || strings.Contains(path, "testdata")
		if err == nil && strings.HasSuffix(path, ".go") && !isTest {
			file := testenv.Must(parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly))
			fn(testenv.Must(filepath.Rel(root, filepath.Dir(path))), file)
		}
		return err
	}))
}

// imports maps each package to the project's packages that it needs, however indirectly.
func imports(t *testing.T) map[string][]string {
	direct := map[string][]string{}
	eachSource(t, func(pkg string, file *ast.File) {
		direct[pkg] = append(direct[pkg], pkg)
		for _, spec := range file.Imports {
			if name, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module); ours {
				direct[pkg] = append(direct[pkg], name)
			}
		}
	})
	all := map[string][]string{}
	for pkg := range direct {
		all[pkg] = []string{pkg}
		for i := 0; i < len(all[pkg]); i++ {
			for _, next := range direct[all[pkg][i]] {
				if !slices.Contains(all[pkg], next) {
					all[pkg] = append(all[pkg], next)
				}
			}
		}
	}
	return all
}

// layers lists the groups and the public packages. Each may import only itself and those before it.
var layers = []string{
	"internal/base", "sloth", "netcache", "bwaadcast", "internal/config", "internal/api", "internal/host", "trial",
	"internal/cluster", "internal/forge", "roles", "internal/feature", "web", "internal/daemon", "internal/cli",
	"internal/botworld", "cmd", "internal/test",
}

func layerOf(pkg string) int {
	return slices.IndexFunc(layers, func(layer string) bool { return strings.HasPrefix(pkg+"/", layer+"/") })
}

func TestImportsPointOneWay(t *testing.T) {
	all := imports(t)
	if !slices.Contains(all["roles"], "netcache") {
		t.Fatalf("the imports were not read: %v", all["roles"])
	}
	for pkg, needs := range all {
		if layerOf(pkg) < 0 {
			t.Errorf("%s is in none of the groups", pkg)
		}
		for _, need := range needs {
			if layerOf(need) > layerOf(pkg) {
				t.Errorf("%s needs %s", pkg, need)
			}
		}
	}
}

func TestWhoKnowsTheForge(t *testing.T) {
	const library = "github.com/google/go-github"
	for pkg, needs := range imports(t) {
		for _, need := range needs {
			ofTheForge := layerOf(need) == layerOf("internal/forge")
			if pkg == "roles" && ofTheForge || pkg == "internal/forge/pulls" && need == "internal/forge/github" {
				t.Errorf("%s needs %s", pkg, need)
			}
		}
	}
	eachSource(t, func(pkg string, file *ast.File) {
		for _, spec := range file.Imports {
			if strings.Contains(spec.Path.Value, library) && !strings.HasSuffix(pkg, "github") {
				t.Errorf("%s imports go-github", pkg)
			}
		}
	})
}

func TestEachRuleOfTheProtocolNamesItsTest(t *testing.T) {
	root := testenv.Root(t)
	var tests []byte
	for _, pattern := range []string{"/*/*_test.go", "/*/*/*_test.go", "/*/*/*/*_test.go"} {
		for _, file := range testenv.Must(filepath.Glob(root + pattern)) {
			tests = append(tests, testenv.Must(os.ReadFile(file))...)
		}
	}
	_, table, found := strings.Cut(string(testenv.Must(os.ReadFile(root+"/docs/protocol.md"))),
		"| Rule | Test |\n|---|---|\n")
	if !found {
		t.Fatal("the page has no table of rules")
	}
	for row := range strings.Lines(table) {
		for name := range strings.SplitSeq(strings.Split(row, "|")[2], ",") {
			name = strings.Trim(name, " `")
			if _, err := os.Stat(root + "/netcache/testdata/" + name); name == "" ||
				err != nil && !strings.Contains(string(tests), "func "+name+"(") {
				t.Errorf("there is no test %q, for %s", name, row)
			}
		}
	}
}

func TestTheFilesThatTheArchitectureNamesExist(t *testing.T) {
	root := testenv.Root(t)
	for _, page := range []string{"docs/architecture.md", "CONTRIBUTING.md"} {
		text := testenv.Must(os.ReadFile(filepath.Join(root, page)))
		for _, m := range regexp.MustCompile("`([a-z]+/[a-z_/.]+)`").FindAllSubmatch(text, -1) {
			if _, err := os.Stat(filepath.Join(root, string(m[1]))); err != nil {
				t.Errorf("%s names %s", page, m[1])
			}
		}
	}
}
