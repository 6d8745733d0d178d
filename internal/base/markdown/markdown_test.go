package markdown

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestProseIsTheAuthorsOwnWords(t *testing.T) {
	for comment, want := range map[string][]string{
		"Looks fine.\r\n/bwaa try abc":                           {"Looks fine.", "/bwaa try abc"},
		"> /bwaa try abc\nstill the quote\n\nmine":               {"mine"},
		"```\n/bwaa try abc\n```":                                nil,
		"~~~~\n~~~\n/bwaa try abc":                               nil,
		"    /bwaa try abc":                                      nil,
		"`/bwaa try abc`":                                        {"…"},
		"`x`/bwaa try abc":                                       {"…/bwaa try abc"},
		"<!--\n\n/bwaa try abc\n\n-->":                           nil,
		"<blockquote>\n\n/bwaa try abc\n\n</blockquote>\n\nmine": {"mine"},
		"<code>:+1:</code> no":                                   {"…… no"},
		"- > :+1:":                                               nil,
	} {
		if got := Prose(comment); !slices.Equal(got, want) {
			t.Errorf("%q is %q, want %q", comment, got, want)
		}
	}
}

var active = regexp.MustCompile(`@\w|#\d|/bwaa|<!--|github\.com|&#`)

func FuzzForeignTextStaysText(f *testing.F) {
	f.Add("@everyone fixes #1, https://github.com/a/b/issues/1 &#64;me\n```\n/bwaa try abc\n" +
		"<!-- bwaa report --> | `x` <img src=x>")
	f.Add("````\n~~~\n/bwaa retry")
	f.Fuzz(func(t *testing.T, s string) {
		if len(s) > 2000 {
			return
		}
		fenced, inline := Fence(s), Text(s)
		if m := active.FindString(fenced + " " + inline); m != "" {
			t.Errorf("%q is live", m)
		}
		if got := Prose(fenced + "\n\nafter"); !slices.Equal(got, []string{"after"}) {
			t.Errorf("%q leaves its fence: %q", s, got)
		}
		if strings.Contains(inline, "\n") || !slices.Contains(Prose("Why: "+inline+"\n\nafter"), "after") {
			t.Errorf("%q leaves its line", inline)
		}
	})
}

func TestTextIsNeverDrawnAsAnEmoji(t *testing.T) {
	for text, want := range map[string]string{
		"GET /items/:id: it fails": "GET /items/:id\u200b: it fails",
		":a:b: at 18:18:41":        ":a\u200b:b\u200b: at 18:18:41",
		"see !7":                   "see !\u200b7",
	} {
		if got := Text(text); got != want {
			t.Errorf("%q becomes %q, want %q", text, got, want)
		}
	}
}
