// Package markdown puts foreign text into a GitHub comment so that it stays text: it
// mentions nobody, links no issue, ends no fence and gives no command.
package markdown

import (
	"regexp"
	"strings"
)

// live matches what GitHub or the clerk acts on. It is broken with a zero-width
// space even inside code, since GitHub does not promise to leave code alone.
var live = regexp.MustCompile(`(?i)@|#|\bGH-|github\.|/bwaa|<!--|:[+-]1:|&`)

func defuse(s string) string {
	return live.ReplaceAllStringFunc(s, func(m string) string { return m[:1] + "\u200b" + m[1:] })
}

var punctuation = regexp.MustCompile("[\\\\`*_\\[\\]<>|~$]")

// Text returns s for use within a line or a table cell.
func Text(s string) string {
	s = strings.ReplaceAll(defuse(strings.Join(strings.Fields(s), " ")), "://", ":\u200b//")
	return punctuation.ReplaceAllString(s, `\$0`)
}

var backticks = regexp.MustCompile("`{3,}")

// Fence returns s as a code block.
func Fence(s string) string {
	s = backticks.ReplaceAllStringFunc(defuse(s), func(run string) string {
		return strings.Repeat("`\u200b", len(run))
	})
	return "```text\n" + s + "\n```"
}
