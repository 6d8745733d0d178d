package config

import (
	"cmp"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestTheAPIOfARemote(t *testing.T) {
	const dotCom = "https://api.github.com/"
	for remote, want := range map[string]string{
		"https://github.com/acme/bot":               dotCom,
		"https://me:pw@WWW.GitHub.com:443/acme/bot": dotCom,
		"git@github.com:acme/bot.git":               dotCom,
		"ssh://git@ssh.github.com:443/acme/bot":     dotCom,
		"git@github.com-work:acme/bot":              dotCom,
		"https://gitlab.com/acme/mirror":            dotCom,
		"/srv/git/bot.git":                          dotCom,
		"file:///srv/git/bot.git":                   dotCom,
		"git@git.corp.example:acme/bot.git":         "https://git.corp.example/api/v3/",
		"git.corp.example:acme/bot.git":             "https://git.corp.example/api/v3/",
		"ssh://git@git.corp.example:2222/acme/bot":  "https://git.corp.example/api/v3/",
		"git://git.corp.example/acme/bot":           "https://git.corp.example/api/v3/",
		"git@github.com.corp.example:acme/bot":      "https://github.com.corp.example/api/v3/",
		"git@[2001:db8::1]:acme/bot":                "https://[2001:db8::1]/api/v3/",
		"http://git.corp.example:8080/acme/bot":     "http://git.corp.example:8080/api/v3/",
		"https://octo.ghe.com/acme/bot":             "https://api.octo.ghe.com/",
		"octo@octo.ghe.com:acme/bot.git":            "https://api.octo.ghe.com/",
		"git@work:acme/bot":                         "",
	} {
		if got := APIOf(remote); got != want {
			t.Errorf("%s: %q, want %q", remote, got, want)
		}
	}
}

func TestATokenIsNotSentToAGuessedHost(t *testing.T) {
	const enterprise = "git@git.corp.example:acme/bot.git"
	for _, c := range []struct{ github, origin, want string }{
		{"", "git@github.com:acme/bot", publicAPI},
		{"repo: acme/bot", "/srv/bot.git", publicAPI},
		{"", enterprise, "set it to https://git.corp.example/api/v3/"},
		{"repo: acme/bot", enterprise, "github.api_url: is needed"},
		{"repo: acme/bot", "git@work:acme/bot", "github.api_url: is needed"},
		{"api_url: https://api.github.com", enterprise, publicAPI},
		{"repo: https://github.com/acme/bot", enterprise, publicAPI},
		{"repo: git.corp.example/acme/bot", "/srv/bot.git", "https://git.corp.example/api/v3/"},
		{"api_url: https://octo.ghe.com/api/v3/", "", "https://api.octo.ghe.com/"},
	} {
		cfg := testenv.Must(Parse("c.yaml", "github: {"+c.github+"}"))
		err := cfg.UseOrigin(cmp.Or(c.origin, enterprise), func() string { return c.origin })
		refused := !strings.HasPrefix(c.want, "https:")
		if refused && (err == nil || !strings.Contains(err.Error(), c.want)) ||
			!refused && (err != nil || cfg.GitHub.APIURL != c.want) {
			t.Errorf("%+v: %s, %v", c, cfg.GitHub.APIURL, err)
		}
	}
}

func TestMistakesInAnApp(t *testing.T) {
	for github, want := range map[string]string{
		"app: {id: 1}":                      "github.app.key: is needed",
		"app: {key: k}":                     "github.app.id: takes",
		"app: {id: 1, key: app.pem}":        "write file:PATH",
		"app: {id: 1, key: 'file:nowhere'}": "no such file",
		"token: t, app: {id: 1, key: k}":    "remove one",
	} {
		cfg, err := Parse("c.yaml", "github: {"+github+"}\nnetwork: {secret: s}\nbot: {run: x}")
		if err == nil {
			err = cfg.ForNode()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", github, err)
		}
	}
	cfg := testenv.Must(Parse("c.yaml", "github: {app: {id: 1, key: k}}"))
	if err := cfg.Overlay("o.yaml", "github: {token: t}"); err != nil || cfg.GitHub.App != nil {
		t.Errorf("an overlay's token does not replace the App: %v", err)
	}
}
