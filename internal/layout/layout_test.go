// Package layout holds the code to the shape that docs/architecture.md describes.
package layout

import (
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

// imports maps each package to the project's packages that it needs, however indirectly.
func imports(t *testing.T) map[string][]string {
	root, direct := testenv.Root(t), map[string][]string{}
	testenv.OK(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") || strings.Contains(path, "testdata") {
			return err
		}
		pkg := testenv.Must(filepath.Rel(root, filepath.Dir(path)))
		direct[pkg] = append(direct[pkg], pkg)
		for _, spec := range testenv.Must(parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)).Imports {
			if name, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module); ours {
				direct[pkg] = append(direct[pkg], name)
			}
		}
		return nil
	}))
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

func TestImportsPointOneWay(t *testing.T) {
	layer := map[string]int{"cmd/bwaa": 5, "web": 4, "roles": 3, "trial": 2, "bwaadcast": 2, "netcache": 1, "sloth": 0}
	all := imports(t)
	for pkg, needs := range all {
		own, public := layer[pkg]
		if !public && !strings.HasPrefix(pkg, "internal/") {
			t.Errorf("%s is a new public package", pkg)
		}
		for _, need := range needs[1:] {
			if theirs, ok := layer[need]; ok && public && theirs >= own || need == "internal/test/testenv" {
				t.Errorf("%s needs %s", pkg, need)
			}
		}
	}
	if !slices.Contains(all["roles"], "netcache") {
		t.Fatalf("the imports were not read: %v", all["roles"])
	}
	for _, need := range all["roles"] {
		if slices.Contains([]string{"vote", "chat", "fleet", "desk", "github", "botworld", "mockgithub"}, filepath.Base(need)) {
			t.Errorf("roles knows %s", need)
		}
	}
}

var (
	link    = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	heading = regexp.MustCompile(`(?m)^#+ (.*)$`)
)

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	root := testenv.Root(t)
	readme := filepath.Join(root, "README.md")
	for _, page := range append(testenv.Must(filepath.Glob(root+"/docs/*.md")), readme, filepath.Join(root, "CONTRIBUTING.md")) {
		if page != readme && !strings.Contains(string(testenv.Must(os.ReadFile(readme))), "("+testenv.Must(filepath.Rel(root, page))+")") {
			t.Errorf("the README does not list %s", filepath.Base(page))
		}
		for _, m := range link.FindAllStringSubmatch(string(testenv.Must(os.ReadFile(page))), -1) {
			target := filepath.Join(filepath.Dir(page), m[1])
			if m[1] == "" {
				target = page
			}
			_, err := os.Stat(target)
			text, _ := os.ReadFile(target) // it may be a folder
			anchored := slices.ContainsFunc(heading.FindAllStringSubmatch(string(text), -1), func(h []string) bool {
				return strings.NewReplacer(" ", "-", ",", "", "'", "", "`", "").Replace(strings.ToLower(h[1])) == m[2]
			})
			if err != nil || m[2] != "" && !anchored {
				t.Errorf("%s links to %s#%s", filepath.Base(page), m[1], m[2])
			}
		}
	}
}

func TestEachRuleOfTheProtocolNamesItsTest(t *testing.T) {
	root := testenv.Root(t)
	var tests []byte
	for _, pattern := range []string{"/*/*_test.go", "/*/*/*_test.go"} {
		for _, file := range testenv.Must(filepath.Glob(root + pattern)) {
			tests = append(tests, testenv.Must(os.ReadFile(file))...)
		}
	}
	_, table, found := strings.Cut(string(testenv.Must(os.ReadFile(root+"/docs/protocol.md"))), "| Rule | Test |\n|---|---|\n")
	if !found {
		t.Fatal("the page has no table of rules")
	}
	for row := range strings.Lines(table) {
		for name := range strings.SplitSeq(strings.Split(row, "|")[2], ",") {
			name = strings.Trim(name, " `")
			if _, err := os.Stat(root + "/netcache/testdata/" + name); name == "" || err != nil && !strings.Contains(string(tests), "func "+name+"(") {
				t.Errorf("there is no test %q, for %s", name, row)
			}
		}
	}
}
