package config

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestChatDefaultsAndSecrets(t *testing.T) {
	t.Setenv("DISCORD_TOKEN", "of-discord")
	c := testenv.Must(Parse("c.yaml",
		"bot: {run: x}\nchat:\n  discord: {}\n  irc: {server: irc.invalid, channels: '#a', sasl: {user: ann, "+
			"password: of-sasl}}"))
	testenv.OK(t, c.ForBot())
	want := irc.Login{
		Server: "irc.invalid:6697", TLS: true, Nick: "bwaa", SASLUser: "ann", SASLPassword: "of-sasl",
		Pace: irc.Pace{Burst: 3, Every: 2 * time.Second},
	}
	if got := testenv.Must(c.Login("chat.irc", c.Chat.IRC)); got != want ||
		c.Chat.Prefix != "." || c.Chat.Turn != time.Second {
		t.Errorf("got %+v in %+v", got, c.Chat)
	}
	if secrets := c.Secrets(); !slices.Contains(secrets, "of-discord") || !slices.Contains(secrets, "of-sasl") {
		t.Errorf("the secrets are %q", secrets)
	}
}

func expectMistakes(t *testing.T, mistakes map[string]string) {
	t.Helper()
	for text, want := range mistakes {
		if _, err := Parse("c.yaml", text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %s", text, err, want)
		}
	}
}

func TestMistakesInChat(t *testing.T) {
	expectMistakes(t, map[string]string{
		`chat: {prefix: "a b"}`:                                      "c.yaml:1: chat.prefix",
		`chat: {turn: 1ms}`:                                          "chat.turn: 1ms is outside",
		`chat: {order: [a, a]}`:                                      "chat.order.1",
		`chat: {commands: {Ping: {run: x}}}`:                         "lower-case",
		`chat: {commands: {ping: {}}}`:                               "exactly one of run and http",
		`chat: {discord: {channels: [general]}}`:                     "not a channel's ID",
		`chat: {irc: {server: "ircs://x"}}`:                          "chat.irc.server",
		`chat: {irc: {server: x, nick: "a b"}}`:                      "not a nick",
		"chat:\n  irc:\n    server: x\n    channels: #a":             "in quotes since # starts a comment",
		`chat: {irc: {server: x, channels: ["#a\r\nQUIT"]}}`:         "not a channel",
		`chat: {irc: {server: x, channels: ["#a", "#A"]}}`:           "listed twice",
		`chat: {irc: {server: x, channels: "#a", pace: {burst: 0}}}`: "chat.irc.pace.burst",
	})
}
