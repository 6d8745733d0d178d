package config

import (
	"slices"
	"strings"
	"testing"
)

func TestPersistHasOneSpelling(t *testing.T) {
	c := Default()
	c.Bot.Persist = []string{"./a.db", "a.db-wal", "up/x", "up/", "a.db", "upper"}
	if err := c.validatePersist(); err != nil || !slices.Equal(c.Bot.Persist, []string{"a.db", "up", "upper"}) {
		t.Errorf("got %q, %v", c.Bot.Persist, err)
	}
}

func TestPersistRefusesWhatIsNoPathInTheBotsFolder(t *testing.T) {
	for path, want := range map[string]string{
		`""`: "whole folder", "a/..": "whole folder", "/var/db": "bot.writable", "../db": "within", "~/db": "within",
		`"*.db"`: "no patterns", ".git/x": ".git", `"a\nb"`: "control",
	} {
		_, err := Parse("config.yaml", "bot: {persist: ["+path+"]}")
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "bot.persist") {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
}
