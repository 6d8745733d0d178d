package chat

import (
	"slices"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestANickInALinkIsLeftWhole(t *testing.T) {
	isUser := func(nick string) bool { return slices.Contains([]string{"ann", "https", "www", "org"}, nick) }
	for _, want := range []string{ // with * for the invisible character
		"a*nn: https://example.org/ann/bot?by=ann#ann a*nn",
		"a*nn:<HTTP://ann.example.org:8080/ann>, a*nn.",
		"a*nn (www.example.org/ann) example.org/ann 192.0.2.1:80/ann http://[::1]/ann",
		"ann@example.org git@example.org:ann/bot.git mailto:ann@example.org magnet:?dn=ann @a*nn",
		"https://example.org/é/ann a*nn...a*nn a*nn/a*nn",
	} {
		got := ircLine(mark{}, reply{text: strings.ReplaceAll(want, "*", "")}, 400, isUser)
		if got = strings.ReplaceAll(strings.TrimPrefix(got, mark{}.String()), edge, "*"); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestWhichModesMayEndAMute(t *testing.T) {
	for modes, want := range map[string]bool{
		"-m": true, "+v BOT": true, "+t-q *!*@host": true, "-b m:bot!*@*": true, "+e bot!*@*": true,
		"+oo ann bot": true,
		"+m":          false, "+v ann": false, "-v bot": false, "+b bot!*@*": false, "-t+l 5": false, "": false,
	} {
		if got := mayUnmute(irc.State{Self: "bot!u@h"}, testenv.Must(irc.Parse("MODE #a "+modes))); got != want {
			t.Errorf("%q gives %v", modes, got)
		}
	}
}
