package config

import (
	"errors"
	"fmt"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// parse returns the file's one document, or nil if it is empty.
func (d *decoder) parse(text string) (ast.Node, error) {
	text = strings.ReplaceAll(text, "\u00a0", " ") // as copied from a web page
	if line := fenceLine(text); line > 0 {
		return nil, &Error{File: d.file, Line: line, Problem: "this line is a Markdown code fence, which came along " +
			"when the config was copied; keep only the lines within the fences"}
	}
	tokens := lexer.Tokenize(text)
	if len(tokens) > 4*maxValues {
		return nil, &Error{File: d.file, Problem: fmt.Sprintf("the file has more than %d values", maxValues)}
	}
	depth, dashes := 0, 0
	for _, tk := range tokens {
		switch tk.Type {
		case token.SequenceStartType, token.MappingStartType:
			depth++
		case token.SequenceEndType, token.MappingEndType:
			depth--
		case token.SequenceEntryType:
			dashes++
		default:
			dashes = 0
		}
		if depth+dashes > maxDepth {
			return nil, &Error{
				File: d.file, Line: tk.Position.Line, Problem: fmt.Sprintf("values nest more than %d deep", maxDepth),
			}
		}
	}
	parsed, err := parser.Parse(rejoin(tokens), 0)
	var syntax yaml.Error
	if errors.As(err, &syntax) {
		mistake := &Error{File: d.file, Line: syntax.GetToken().Position.Line, Problem: syntax.GetMessage()}
		switch lines := strings.Split(text, "\n"); {
		case mistake.Line < 1 || mistake.Line > len(lines):
		case strings.HasPrefix(strings.TrimLeft(lines[mistake.Line-1], " "), "\t"):
			mistake.Problem = "this line is indented with a tab; YAML takes only spaces"
		case strings.Contains(lines[mistake.Line-1], "${"):
			mistake.Problem += `; within { } or [ ], write "${VAR}" in quotes`
		}
		return nil, mistake
	}
	if err != nil {
		return nil, &Error{File: d.file, Problem: err.Error()}
	}
	var body ast.Node
	for _, doc := range parsed.Docs {
		if doc.Body == nil || doc.Body.Type() == ast.DirectiveType || doc.Body.Type() == ast.CommentType {
			continue
		}
		if body != nil {
			return nil, d.errorf(doc.Body, "", "a second document starts here; a config is one document")
		}
		body = doc.Body
	}
	return body, nil
}

// fenceLine returns the number of the first line that is a Markdown fence, or 0. One that is indented, after the
// start of the file, may be part of a value.
func fenceLine(text string) int {
	begun := false
	for i, line := range strings.Split(text, "\n") {
		if !begun {
			line = strings.TrimSpace(line)
		}
		if strings.HasPrefix(line, "```") || strings.HasPrefix(line, "~~~") {
			return i + 1
		}
		begun = begun || line != "" && line[0] != '#'
	}
	return 0
}

// rejoin mends a slip of the lexer, which in {deputies: [192.0.2.1:3000]} takes the colon
// within the address for the end of a key.
func rejoin(tokens token.Tokens) (mended token.Tokens) {
	var open []token.Type
	for i := 0; i < len(tokens); i++ {
		tk := tokens[i]
		switch tk.Type {
		case token.SequenceStartType, token.MappingStartType:
			open = append(open, tk.Type)
		case token.SequenceEndType, token.MappingEndType:
			open = open[:max(0, len(open)-1)]
		case token.StringType:
			inList := len(open) > 0 && open[len(open)-1] == token.SequenceStartType
			if inList && i+2 < len(tokens) && tokens[i+1].Type == token.MappingValueType && isBare(tokens[i+2]) {
				tk.Value += ":" + tokens[i+2].Value
				i += 2
			}
		default:
		}
		mended.Add(tk)
	}
	return mended
}

// isBare reports whether a token is a plain scalar with no space before it.
func isBare(tk *token.Token) bool {
	return tk.Indicator == token.NotIndicator && strings.HasPrefix(tk.Origin, tk.Value)
}
