package config

import (
	"strings"
	"testing"
)

func TestTheChannelsRepository(t *testing.T) {
	const own = "github: {repo: acme/bot}\nbwaadcast: {repo: '"
	for given, want := range map[string]string{
		"": "", "ACME/Bot": "", "acme/talk": "acme/talk", "https://github.com/acme/talk.git": "acme/talk",
	} {
		if cfg, err := Parse("config.yaml", own+given+"'}"); err != nil || cfg.ChannelsRepo() != want {
			t.Errorf("%q should give %q (%v)", given, want, err)
		}
	}
	for _, bad := range []string{"talk", "acme/..", "acme/a b", "a/b/c/d", "acme/" + strings.Repeat("x", 200)} {
		_, err := Parse("config.yaml", own+bad+"'}")
		if err == nil || !strings.Contains(err.Error(), "bwaadcast.repo") {
			t.Errorf("%q gives %v", bad, err)
		}
	}
}
