package config

import (
	"maps"
	"slices"
	"strings"
	"time"
)

// GiteaAPI is the path of Gitea's API, and of Forgejo's.
const GiteaAPI = "/api/v1/"

// Gitea takes the place of GitHub, for Gitea or Forgejo. Once it is checked, Config.GitHub has its values.
type Gitea struct {
	URL           string        `yaml:"url"`
	Repo          string        `yaml:"repo"`
	Branch        string        `yaml:"branch"`
	User          string        `yaml:"user"`
	Token         Secret        `yaml:"token"`
	WebhookSecret Secret        `yaml:"webhook_secret"`
	Poll          time.Duration `yaml:"poll"`
	Writes        Writes        `yaml:"writes"`
}

func (g *Gitea) setDefaults() {
	g.Token, g.Poll = Secret{source: "${GITEA_TOKEN}"}, Default().GitHub.Poll
	g.Writes = Writes{PerMinute: 600, PerHour: 20_000} // it has no limits, so these only stop a runaway
}

// IsGitea reports whether the API is that of a Gitea or Forgejo.
func (g GitHub) IsGitea() bool { return strings.HasSuffix(g.APIURL, GiteaAPI) }

// ForgeName returns what to call the site that hosts the repository.
func (c *Config) ForgeName() string {
	if c.Gitea != nil {
		return "Gitea"
	}
	return "GitHub"
}

// ForForge returns a text about keys under github as it is true of this config.
func (c *Config) ForForge(text string) string {
	if c.Gitea == nil {
		return text
	}
	return strings.NewReplacer("github.api_url", "gitea.url", "github.com", "github.com", "github.", "gitea.").
		Replace(text)
}

// repoAt returns OWNER/NAME from a git remote, or "". A Gitea may be below a path.
func (c *Config) repoAt(remote string) string {
	if c.Gitea == nil {
		return RepoOf(remote)
	}
	_, repo := SplitRemote(remote)
	return repo
}

// SplitRemote returns the part of a git remote that comes before its OWNER/NAME, and that.
func SplitRemote(remote string) (site, repo string) {
	rest := strings.TrimSuffix(remote, "/")
	name := strings.LastIndexByte(rest, '/')
	owner := strings.LastIndexAny(rest[:max(0, name)], "/:")
	return rest[:max(0, owner)], RepoOf(rest[owner+1:])
}

func (c *Config) validateGitea() error {
	g := c.Gitea
	if g == nil {
		if _, was := c.origins["gitea.url"]; was { // or its token would go to GitHub
			return c.Errorf("gitea", "cannot be taken away by an overlay")
		}
		return nil
	}
	for _, key := range slices.Sorted(maps.Keys(c.origins)) {
		at := c.origins[key]
		if key == "github.app" {
			return &Error{at.file, at.line, key, "cannot be used with gitea, which has no Apps; use gitea.token"}
		} else if strings.HasPrefix(key, "github.") {
			return &Error{at.file, at.line, key, "cannot be used with gitea, which takes the place of github"}
		}
	}
	g.URL = strings.TrimSuffix(strings.TrimSuffix(g.URL, "/")+"/", GiteaAPI)
	if g.URL = strings.TrimSuffix(g.URL, "/"); !isHTTP(g.URL) {
		return c.Errorf("gitea.url", "takes the address of your Gitea or Forgejo, such as https://code.example")
	}
	c.GitHub = GitHub{
		Repo: strings.TrimPrefix(g.Repo, g.URL+"/"), Branch: g.Branch, User: g.User, Token: g.Token,
		APIURL: g.URL + GiteaAPI, WebhookSecret: g.WebhookSecret, Poll: g.Poll, Writes: g.Writes,
	}
	return nil
}
