package layout

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	markdown "github.com/yuin/goldmark/v2/ast"
	"github.com/yuin/goldmark/v2/extension"
	markdownparser "github.com/yuin/goldmark/v2/parser"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// filesEnding lists the project's files with that extension, and none that a build or a package manager has made.
func filesEnding(t *testing.T, ext string) (paths []string) {
	testenv.OK(t, filepath.WalkDir(testenv.Root(t), func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{".git", ".venv", "dist", "node_modules"}, entry.Name()):
			return filepath.SkipDir
		case !entry.IsDir() && filepath.Ext(path) == ext:
			paths = append(paths, path)
		}
		return nil
	}))
	return paths
}

func parseGo(t *testing.T) (positions *token.FileSet, files []*ast.File) {
	positions = token.NewFileSet()
	for _, path := range filesEnding(t, ".go") {
		if !strings.Contains(filepath.ToSlash(path), "/testdata/") {
			const mode = parser.ParseComments | parser.SkipObjectResolution
			files = append(files, testenv.Must(parser.ParseFile(positions, path, nil, mode)))
		}
	}
	return positions, files
}

// A page is what a Markdown file links to, and what others can link to in it.
type page struct{ links, anchors []string }

var notInAnchor = regexp.MustCompile(`[^\pL\pN_ -]`)

// readPage names the anchors as GitHub does.
func readPage(source []byte) (p page) {
	document := markdownparser.New(markdownparser.WithExtensions(extension.NewTableParser())).Parse(source)
	seen := map[string]int{}
	eachNode(document, func(node markdown.Node) {
		switch node := node.(type) {
		case *markdown.Link:
			p.links = append(p.links, node.Destination.Value(source))
		case *markdown.Image:
			p.links = append(p.links, node.Destination.Value(source))
		case *markdown.Heading:
			var words []byte
			eachNode(node, func(part markdown.Node) {
				switch part := part.(type) {
				case *markdown.Text:
					words = append(words, part.Value.Value(source)...)
				case *markdown.CodeSpan:
					words = append(words, part.Value.Value(source)...)
				}
			})
			anchor := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(string(words)), ""), " ", "-")
			if seen[anchor]++; seen[anchor] > 1 {
				anchor = fmt.Sprint(anchor, "-", seen[anchor]-1)
			}
			p.anchors = append(p.anchors, anchor)
		}
	})
	return p
}

func eachNode(node markdown.Node, visit func(markdown.Node)) {
	visit(node)
	for child := node.FirstChild(); child != nil; child = child.NextSibling() {
		eachNode(child, visit)
	}
}

// follow returns an error if a link in the file at from leads nowhere. Links to other sites are not followed.
func follow(from, link string) error {
	to, err := url.Parse(link)
	if err != nil || to.Scheme != "" || to.Host != "" {
		return err
	}
	target := from
	if to.Path != "" {
		target = filepath.Join(filepath.Dir(from), to.Path)
	}
	if _, err := os.Stat(target); err != nil || to.Fragment == "" {
		return err
	}
	source, err := os.ReadFile(target)
	if err == nil && !slices.Contains(readPage(source).anchors, to.Fragment) {
		err = fmt.Errorf("%s has no such heading", filepath.Base(target))
	}
	return err
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	var followed int
	for _, path := range filesEnding(t, ".md") {
		for _, link := range readPage(testenv.Must(os.ReadFile(path))).links {
			followed++
			if err := follow(path, link); err != nil {
				t.Errorf("%s links to %s: %v", path, link, err)
			}
		}
	}
	if followed == 0 {
		t.Error("no link was read")
	}
}

func TestTheCodesReferencesToTheManualLeadSomewhere(t *testing.T) {
	reference := regexp.MustCompile(`\bdocs/[\w-]+\.md(#[\w-]+)?`)
	readme := filepath.Join(testenv.Root(t), "README.md")
	positions, files := parseGo(t)
	var followed int
	check := func(at token.Pos, source string) {
		for _, link := range reference.FindAllString(source, -1) {
			followed++
			if err := follow(readme, link); err != nil {
				t.Errorf("%s names %s: %v", positions.Position(at), link, err)
			}
		}
	}
	for _, file := range files {
		for _, comment := range file.Comments {
			check(comment.Pos(), comment.Text())
		}
		for node := range ast.Preorder(file) {
			if literal, ok := node.(*ast.BasicLit); ok {
				check(literal.Pos(), literal.Value)
			}
		}
	}
	if followed == 0 {
		t.Error("no reference was read")
	}
}

func TestTheReadmeListsEachPage(t *testing.T) {
	root := testenv.Root(t)
	links := readPage(testenv.Must(os.ReadFile(filepath.Join(root, "README.md")))).links
	for _, name := range append(testenv.Must(fs.Glob(os.DirFS(root), "docs/*.md")), "CONTRIBUTING.md") {
		if !slices.Contains(links, name) {
			t.Errorf("the README does not list %s", name)
		}
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	path := filepath.Join(t.TempDir(), "page.md")
	source := []byte("# The `bot.env` file: what's in it?\n## Twice\n## Twice\n```sh\n# a comment\n[no](link)\n```\n" +
		"| A |\n|---|\n| [one](#twice) |\n\n![two](gone.png) [three][name]\n\n[name]: page.md\n")
	testenv.OK(t, os.WriteFile(path, source, 0o600))
	if links := readPage(source).links; !slices.Equal(links, []string{"#twice", "gone.png", "page.md"}) {
		t.Errorf("the links are %q", links)
	}
	for link, sound := range map[string]bool{
		"page.md#the-botenv-file-whats-in-it": true, "#twice-1": true, ".": true, "https://bot.example/#x": true,
		"#twice-2": false, "#a-comment": false, "gone.md": false, ".#twice": false,
	} {
		if err := follow(path, link); (err == nil) != sound {
			t.Errorf("%s: %v", link, err)
		}
	}
}
