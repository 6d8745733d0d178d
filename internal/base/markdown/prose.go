package markdown

import (
	"strings"

	"github.com/yuin/goldmark/v2/ast"
	"github.com/yuin/goldmark/v2/parser"
)

// maxProse bounds what is read of a comment, since some Markdown takes long to parse.
const maxProse = 16 << 10

// Prose returns the lines of a comment that are its author's own words: not quoted, not
// code, and not in HTML. Code within a line becomes a placeholder, so that what follows
// it does not start the line.
func Prose(comment string) []string {
	source := []byte(comment)
	if len(source) > maxProse {
		source = source[:strings.LastIndexByte(comment[:maxProse], '\n')+1]
	}
	var out strings.Builder
	quoting := 0 // open HTML elements that quote or hide their content
	document := parser.New().Parse(source)
	_ = ast.Walk(document, func(node ast.Node, entering bool) (ast.WalkStatus, error) {
		if !entering {
			if _, block := node.(ast.BlockNode); block {
				out.WriteByte('\n')
			}
			return ast.WalkContinue, nil
		}
		switch n := node.(type) {
		case *ast.Blockquote, *ast.CodeBlock:
			return ast.WalkSkipChildren, nil
		case *ast.CodeSpan, *ast.Image:
			out.WriteString("…")
			return ast.WalkSkipChildren, nil
		case *ast.HTMLBlock:
			quoting = max(0, quoting+nesting(n.Value.Str(source)))
		case *ast.RawHTML:
			quoting = max(0, quoting+nesting(n.Value.Str(source)))
			out.WriteString("…")
		case *ast.Text:
			if quoting == 0 {
				out.WriteString(n.Value.Str(source))
			}
			if n.SoftLineBreak() || n.HardLineBreak() {
				out.WriteByte('\n')
			}
		}
		return ast.WalkContinue, nil
	})
	var lines []string
	for line := range strings.Lines(out.String()) {
		if line = strings.TrimSpace(line); line != "" {
			lines = append(lines, line)
		}
	}
	return lines
}

// nesting counts the quoting elements that some HTML opens, less those that it closes.
func nesting(html string) (n int) {
	html = strings.ToLower(html)
	for _, tag := range []string{"blockquote", "code", "pre", "details", "q>", "samp", "kbd", "tt>"} {
		n += strings.Count(html, "<"+tag) - strings.Count(html, "</"+tag)
	}
	return n
}
