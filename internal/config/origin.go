package config

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
)

const publicAPI = "https://api.github.com/"

// otherForges are hosts that are known to be no GitHub. A clone from one is a mirror.
var otherForges = []string{
	"gitlab.com", "bitbucket.org", "codeberg.org", "gitea.com", "git.sr.ht", "dev.azure.com", "ssh.dev.azure.com",
}

var (
	scpRemote   = lazy.Regexp(`^(?:[^/]*@)?(\[[^/\]]+\]|[^/:]+):`)
	publicAlias = lazy.Regexp(`^github\.com[-_][\w-]+$`) // the usual name for a second account's SSH key
)

// APIOf returns the API of the GitHub that a git remote is on, as far as its host tells. It returns ""
// for a name that may be an SSH alias for any host.
func APIOf(remote string) string {
	scheme, host, web := "https", "", false
	if u, err := url.Parse(remote); err == nil && strings.Contains(remote, "://") {
		if web = u.Scheme == "https" || u.Scheme == "http"; web {
			scheme, host = u.Scheme, u.Host
		} else {
			host = strings.TrimSuffix(u.Host, ":"+u.Port()) // which is not the API's port
		}
	} else if strings.Contains(remote, "://") {
		return ""
	} else if m := scpRemote().FindStringSubmatch(remote); m != nil {
		host = m[1]
	}
	host = strings.ToLower(host)
	name := strings.TrimSuffix((&url.URL{Host: host}).Hostname(), ".")
	switch {
	case name == "", strings.HasSuffix("."+name, ".github.com"), slices.Contains(otherForges, name),
		!web && publicAlias().MatchString(name):
		return publicAPI
	case strings.HasSuffix(name, ".ghe.com"):
		sub := strings.TrimSuffix(name, ".ghe.com")
		return "https://api." + sub[strings.LastIndex(sub, ".")+1:] + ".ghe.com/"
	case !web && !strings.ContainsAny(name, ".:"):
		return ""
	}
	return scheme + "://" + host + "/api/v3/"
}

// apiAsMeant mends the address of an API that was written as if it were on an Enterprise Server, as earlier
// releases of bwaa init did for SUB.ghe.com.
func apiAsMeant(api string) string {
	u, _ := url.Parse(api) // it has been checked
	host := strings.ToLower(u.Host)
	if strings.HasSuffix("."+host, ".github.com") || strings.HasSuffix(host, ".ghe.com") {
		return APIOf(api)
	}
	return strings.TrimSuffix(api, "/") + "/"
}

// UseOrigin fills in github.repo from the clone's origin. It returns an error if the token may be for
// another host than the API's: nothing may then be sent. Server gives the origin with its aliases looked up.
func (c *Config) UseOrigin(origin string, server func() string) error {
	g := &c.GitHub
	if g.Repo = cmp.Or(g.Repo, c.repoAt(origin)); g.Repo == "" {
		return c.Errorf("github.repo", "is needed, since the clone's origin names no repository on %s", c.ForgeName())
	}
	if _, named := c.origins["github.api_url"]; named || c.repoNamesHost || g.APIURL != publicAPI {
		return nil
	}
	if api := APIOf(server()); api != publicAPI {
		return c.Errorf("github.api_url", "is needed, since the clone's origin is not on github.com and a token goes "+
			"only to its own host; set it to %s, or to %s if the origin is a mirror or an alias of github.com",
			cmp.Or(api, "https://HOST/api/v3/"), publicAPI)
	}
	return nil
}

// useRepoHost takes the API from a github.repo that is written with its host, unless github.api_url is set.
func (c *Config) useRepoHost() {
	repo := strings.TrimSuffix(c.GitHub.Repo, "/")
	if !strings.Contains(repo, ":") && strings.Count(repo, "/") == 2 {
		repo = "https://" + repo
	}
	_, named := c.origins["github.api_url"]
	if api := APIOf(repo); !named && c.GitHub.APIURL == publicAPI && strings.Contains(repo, ":") && api != "" {
		c.GitHub.APIURL, c.repoNamesHost = api, true
	}
}
