package clip

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func TestClip(t *testing.T) {
	for got, want := range map[string]string{
		Line("a\x1b[31m red\r\n\tline\u202e\xff", 50): "a red line?",
		Line("ééééé", 8):                              "éé…",
		Tail("first\nsecond\nthird\n", 10):            "third",
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzClip(f *testing.F) {
	f.Add("héllo\x1b]0;title\x07\nwörld", 9)
	f.Fuzz(func(t *testing.T, s string, n int) {
		n = 3 + max(n, 0)%100
		for _, got := range []string{Line(s, n), Tail(s, n)} {
			if len(got) > n || !utf8.ValidString(got) || strings.ContainsAny(got, "\x1b\r\x00") {
				t.Errorf("%q in %d bytes is %q", s, n, got)
			}
		}
	})
}
