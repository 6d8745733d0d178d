package config

import (
	"errors"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestChangesNamesTheKeys(t *testing.T) {
	const base = "bot: {run: a, env: {A: '${WORD}'}, services: {web: {core: {tcp: ':1'}}}}\n"
	read := func(word, overlay string) *Config {
		t.Setenv("WORD", word)
		c := testenv.Must(Parse("config.yaml", base))
		testenv.OK(t, errors.Join(c.Overlay("overlay.yaml", overlay), c.ForBot()))
		return c
	}
	old := read("one", "")
	for _, c := range []struct{ word, overlay, want string }{
		{"one", "", ""},
		{"one", "bot: {env: {A: one}, writable: []}", ""},
		{"two", "", "bot.env"},
		{"one", "sloth: 5ms\nbot: {run: b}", "bot.run sloth"},
		{"one", "bot: {services: {web: {core: {timeout: 1s}}}}", "bot.services"},
		{"one", "bot: {serve: {listen: 8080}}\nvote: {voters: [ann]}", "bot.serve vote.voters"},
	} {
		fresh := read(c.word, c.overlay)
		changes := old.Changes(fresh)
		if got := strings.Join(changes, " "); got != c.want {
			t.Errorf("%q changes %q, want %q", c.overlay, got, c.want)
		}
		for _, key := range changes {
			fresh.Keep(key, old)
		}
		if left := old.Changes(fresh); len(left) > 0 {
			t.Errorf("%q: %v could not be kept", c.overlay, left)
		}
	}
}
