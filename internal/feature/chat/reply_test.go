package chat

import (
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func TestAMarkStartsWithTheIDModulo256(t *testing.T) {
	const want = "\u200b\u200d\u200c\u200d\u200c\u200c\u200c\u200c\u200d\u200b"
	m := snowflakeMark(1<<60 + 0b10100001)
	if !strings.HasPrefix(m.String(), want) || strings.Trim(m.String(), edge+one+zero) != "" {
		t.Errorf("the mark is %+q", m)
	}
	if short, ok := readMark("", "a title", want+"text"); !ok || short.hashed || !short.answers(m) {
		t.Errorf("the ten characters alone are read as %#v", short)
	}
}

func FuzzReadMark(f *testing.F) {
	f.Add(markOf("x").String() + "text")
	f.Add(edge + one + edge)
	f.Add(mark{short: 3}.String() + zero)
	f.Fuzz(func(t *testing.T, text string) {
		if m, ok := readMark(text); ok && !strings.HasPrefix(text, m.String()) {
			t.Errorf("%+q is read as %#v", text, m)
		}
	})
}

func FuzzAReplyFitsItsPlatform(f *testing.F) {
	f.Add("a\r\nQUIT :bye\x00\x01", "")
	f.Add(strings.Repeat("😀", 3000), "")
	f.Add(strings.Repeat("ann ", 3000), "Status")
	f.Add(one+zero+edge+"\xff", "")
	f.Fuzz(func(t *testing.T, text, title string) {
		m, r := markOf(text), reply{title[:min(len(title), 20)], text}
		line := ircLine(m, r, 400, func(nick string) bool { return nick == "ann" })
		if got, _ := readMark(line); got != m || len(line) > 400 ||
			strings.ContainsAny(line, "\r\n\x00\x01") || !utf8.ValidString(line) {
			t.Errorf("on IRC: %q", line)
		}
		length := func(s string) int { return len(utf16.Encode([]rune(s))) }
		for _, embeds := range []bool{false, true} {
			out := discordReply(m, r, "1", embeds)
			places := []string{out.Content}
			for _, e := range out.Embeds {
				if places = append(places, e.Title, e.Description); !embeds || length(e.Description) > maxDescription {
					t.Errorf("on Discord: %+v", e)
				}
			}
			if got, _ := readMark(places...); got != m || length(out.Content) > maxContent {
				t.Errorf("on Discord: %+v", out)
			}
		}
	})
}

func TestAReplyOnIRCAlertsNobody(t *testing.T) {
	got := ircLine(mark{}, reply{"Hi", "ann, anna\n\nand (ann)"}, 400, func(nick string) bool { return nick == "ann" })
	if want := (mark{}).String() + "Hi: a\u200bnn, anna | and (a\u200bnn)"; got != want {
		t.Errorf("got %+q", got)
	}
}
