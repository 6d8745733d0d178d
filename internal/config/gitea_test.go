package config

import (
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestGiteaTakesThePlaceOfGitHub(t *testing.T) {
	for _, url := range []string{
		"https://code.example/git", "https://code.example/git/", "https://code.example/git/api/v1",
	} {
		c := testenv.Must(Parse("c.yaml", "gitea: {url: "+url+", repo: https://code.example/git/acme/bot}"))
		if g := c.GitHub; g.APIURL != "https://code.example/git/api/v1/" || g.Repo != "acme/bot" || !g.IsGitea() {
			t.Errorf("%s gives %+v", url, g)
		}
	}
	for text, want := range map[string]string{
		"gitea: {repo: a/b}":                                   "gitea.url: takes the address",
		"gitea: {url: http://h, poll: 0s}":                     "c.yaml:1: gitea.poll",
		"gitea: {url: http://h}\ngithub: {token: x}":           "c.yaml:2: github.token: cannot be used with gitea",
		"gitea: {url: http://h}\nbot: {run: x}\nnetwork: {}\n": "gitea.token: ",
	} {
		t.Setenv("GITEA_TOKEN", "")
		c, err := Parse("c.yaml", text)
		if err == nil {
			err = c.ForNode()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
}

func TestSplitRemote(t *testing.T) {
	for remote, want := range map[string]string{
		"https://code.example/git/acme/bot.git":    "https://code.example/git acme/bot",
		"git@code.example:acme/bot.git":            "git@code.example acme/bot",
		"ssh://git@code.example:2222/acme/bot.git": "ssh://git@code.example:2222 acme/bot",
		"bot": " ",
	} {
		if site, repo := SplitRemote(remote); site+" "+repo != want {
			t.Errorf("%s is split into %q and %q", remote, site, repo)
		}
	}
}
