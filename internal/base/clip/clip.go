// Package clip cuts foreign text to a size, leaving valid UTF-8 without control
// characters, so that it is safe to print on a terminal.
package clip

import (
	"strings"
	"unicode"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
)

var colour = lazy.Regexp("\x1b\\[[0-9;?]*[A-Za-z]")

// Clean returns s without what could drive a terminal.
func Clean(s string) string {
	return strings.Map(func(r rune) rune {
		if r != '\n' && r != '\t' && (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)) {
			return -1
		}
		return r
	}, colour().ReplaceAllString(strings.ToValidUTF8(s, "?"), ""))
}

// Line returns the start of s as one line of at most n bytes.
func Line(s string, n int) string {
	s = strings.Join(strings.Fields(Clean(s)), " ")
	if len(s) <= n {
		return s
	}
	return strings.ToValidUTF8(s[:n-len("…")], "") + "…"
}

// Tail returns the last lines of s, in at most n bytes.
func Tail(s string, n int) string {
	s = strings.TrimRight(Clean(s), " \t\n")
	if len(s) <= n {
		return s
	}
	s = strings.ToValidUTF8(s[len(s)-n:], "")
	if _, whole, ok := strings.Cut(s, "\n"); ok {
		return whole
	}
	return s
}
