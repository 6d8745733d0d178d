// Package markdown puts foreign text into a GitHub comment so that it stays text: it
// mentions nobody, links no issue, ends no fence and gives no command.
package markdown

import (
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
)

// live matches what GitHub, Gitea or the clerk acts on. It is broken with a zero-width
// space even inside code, since GitHub does not promise to leave code alone.
var live = lazy.Regexp(`(?i)@|#|![0-9]|\bGH-|github\.|/bwaa|<!--|:[+-]1:|&`)

func defuse(s string) string {
	return live().ReplaceAllStringFunc(s, func(m string) string { return m[:1] + "\u200b" + m[1:] })
}

var punctuation = lazy.Regexp("[\\\\`*_\\[\\]<>|~$]")

// emoji matches what a forge would draw as one, such as the end of "GET /items/:id: it fails".
var emoji = lazy.Regexp(`(:(?:[a-zA-Z][\w+-]*|100|1234|8ball)):`)

// Text returns s for use within a line or a table cell.
func Text(s string) string {
	s = strings.ReplaceAll(defuse(strings.Join(strings.Fields(s), " ")), "://", ":\u200b//")
	for emoji().MatchString(s) { // the colon that ends one may start the next
		s = emoji().ReplaceAllString(s, "$1\u200b:")
	}
	return punctuation().ReplaceAllString(s, `\$0`)
}

// Code returns s as a code span, in which it stays as it is for a reader to copy or search for.
func Code(s string) string {
	if strings.ContainsAny(s, "`<") || strings.Contains(s, "](") { // safe even if a forge were to miss the span
		return Text(s)
	}
	return "`" + defuse(strings.Join(strings.Fields(s), " ")) + "`"
}

var backticks = lazy.Regexp("`{3,}")

// Fence returns s as a code block.
func Fence(s string) string {
	s = backticks().ReplaceAllStringFunc(defuse(s), func(run string) string {
		return strings.Repeat("`\u200b", len(run))
	})
	return "```text\n" + s + "\n```"
}
