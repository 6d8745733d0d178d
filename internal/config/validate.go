package config

import (
	"cmp"
	"maps"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// Channels are the names that bwaadcast.issues accepts.
var Channels = []string{"TRIALS", "NETINIT", "SYMPTOMS", "DISPATCH", "RANK", "BEHAVIOR"}

var (
	repoName  = lazy.Regexp(`^[\w.-]+/[\w.-]+$`)
	loginName = lazy.Regexp(`^[\w-]+(\[bot\])?$`)
	envName   = lazy.Regexp(`^[A-Za-z_]\w*$`)
	plainName = lazy.Regexp(`^[\w.-]+$`)
)

// isName reports whether text can name a service, a command or an IRC network.
func isName(text string) bool { return len(text) <= 64 && plainName().MatchString(text) }

// validate rejects contradictions, and brings values to their one spelling.
func (c *Config) validate() error {
	for _, validate := range []func() error{
		c.validateGitea, // which fills in what the next ones check
		c.validateAddresses, c.validateGitHub, c.validateTimes, c.validateChoices, c.validateBot, c.validateServe,
		c.validateEvidence, c.validateVote, c.validateAnnounce, c.validateChat, c.validateFleet, c.validatePersist,
		c.validateApp,
	} {
		if err := validate(); err != nil {
			return err
		}
	}
	return nil
}

func (c *Config) validateAddresses() error {
	for _, a := range []struct {
		key   string
		value *string
	}{{"listen", &c.Listen}, {"advertise", &c.Advertise}, {"network.clerk", &c.Network.Clerk}} {
		if *a.value == "" && a.key != "listen" {
			continue
		}
		if *a.value = HostPort(*a.value); *a.value == "" {
			return c.Errorf(a.key,
				"takes IP:PORT or NAME:PORT, such as 192.0.2.1:3000, [2001:db8::1]:3000 or bot1.example.net:3000")
		}
	}
	deputies := c.Network.Deputies
	n := len(slices.Compact(slices.Sorted(slices.Values(deputies))))
	if n != len(deputies) || n != 0 && n != 3 && n != 5 {
		return c.Errorf("network.deputies", "takes 3 or 5 different addresses, the clerk's among them")
	}
	clerk := netcache.Addr(c.Network.Clerk)
	named := slices.ContainsFunc(deputies, func(a netcache.Addr) bool { return !a.Valid() })
	if len(deputies) > 0 && !named && clerk.Valid() && !slices.Contains(deputies, clerk) {
		return c.Errorf("network.deputies", "lacks network.clerk, %s", clerk)
	}
	return nil
}

// HostPort returns an address as HOST:PORT, or "" if it is not one.
func HostPort(text string) string {
	text = strings.TrimSuffix(strings.TrimPrefix(strings.TrimPrefix(text, "http://"), "https://"), "/")
	host, port, err := net.SplitHostPort(text)
	if n, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || n == 0 {
		return ""
	}
	if host == "localhost" {
		text = net.JoinHostPort("127.0.0.1", port)
	}
	if addr, err := netcache.ParseAddr(text); err == nil {
		return string(addr)
	}
	return text
}

// RepoOf returns OWNER/NAME from a repository's name, web address or git remote,
// or "" if it has none.
func RepoOf(text string) string {
	if u, err := url.Parse(text); err == nil && u.Host != "" {
		text = u.Path
	} else if _, path, scp := strings.Cut(text, ":"); scp {
		text = path
	} else if strings.Count(strings.TrimSuffix(text, "/"), "/") == 2 &&
		!strings.HasPrefix(text, ".") && !strings.HasPrefix(text, "/") {
		_, text, _ = strings.Cut(text, "/") // github.com/acme/bot
	} else if strings.HasPrefix(text, "/") || strings.HasPrefix(text, "../") || strings.HasPrefix(text, "./") {
		return ""
	}
	text = strings.TrimSuffix(strings.Trim(text, "/"), ".git")
	if !repoName().MatchString(text) {
		return ""
	}
	return text
}

func (c *Config) validateGitHub() error {
	g := &c.GitHub
	if g.Repo != "" {
		c.useRepoHost()
		if g.Repo = RepoOf(g.Repo); g.Repo == "" {
			return c.Errorf("github.repo", "takes OWNER/NAME or the repository's URL")
		}
	}
	if !isHTTP(g.APIURL) {
		return c.Errorf("github.api_url", "takes an http or https URL, such as https://HOST/api/v3/")
	}
	g.APIURL = apiAsMeant(g.APIURL)
	g.User, c.Network.ClerkUser = strings.TrimPrefix(g.User, "@"), strings.TrimPrefix(c.Network.ClerkUser, "@")
	if g.Writes.PerMinute < 1 || g.Writes.PerHour < 1 {
		return c.Errorf("github.writes", "per_minute and per_hour are at least 1")
	}
	issues := map[string]int{}
	for _, name := range slices.Sorted(maps.Keys(c.Bwaadcast.Issues)) {
		key, number := "bwaadcast.issues."+name, c.Bwaadcast.Issues[name]
		if !slices.Contains(Channels, strings.ToUpper(name)) {
			return c.Errorf(key, "unknown channel%s", suggest(name, "bwaadcast.issues", Channels))
		}
		if number == 0 {
			return c.Errorf(key, "takes an issue's number")
		}
		issues[strings.ToUpper(name)] = number
	}
	c.Bwaadcast.Issues = issues
	return c.validateBwaadcast()
}

func isHTTP(text string) bool {
	u, err := url.Parse(text)
	return err == nil && u.Host != "" && (u.Scheme == "http" || u.Scheme == "https")
}

func (c *Config) validateTimes() error {
	const day = 24 * time.Hour
	for _, t := range []struct {
		key             string
		value, from, to time.Duration
	}{
		{"sloth", c.Sloth, sloth.Shortest, sloth.Longest},
		{"trial.sloth", c.Trial.Sloth, sloth.Shortest, sloth.Longest},
		{"github.poll", c.GitHub.Poll, 10 * time.Millisecond, day},
		{"github.writes.gap", c.GitHub.Writes.Gap, 0, time.Minute},
		{"network.fail_after", c.Network.FailAfter, 100 * time.Millisecond, time.Hour},
		{"bot.stop_timeout", c.Bot.StopTimeout, 0, time.Hour},
		{"trial.start_timeout", c.Trial.StartTimeout, time.Millisecond, day},
		{"trial.soak", c.Trial.Soak, 0, day},
		{"trial.timeout", c.Trial.Timeout, time.Millisecond, 7 * day},
		{"upgrade.watch", c.Upgrade.Watch, 0, 7 * day},
	} {
		if t.value < t.from || t.value > t.to {
			return c.Errorf(t.key, "%v is outside %v to %v", t.value, t.from, t.to)
		}
	}
	if c.Trial.Soak >= c.Trial.Timeout {
		return c.Errorf("trial.timeout", "%v leaves no time for a trial.soak of %v", c.Trial.Timeout, c.Trial.Soak)
	}
	return nil
}

func (c *Config) validateChoices() error {
	if on, err := parseBool(c.Bot.Sandbox); err == nil && !on {
		c.Bot.Sandbox = SandboxOff
	}
	return cmp.Or(
		c.choice("bot.sandbox", &c.Bot.Sandbox, SandboxAuto, SandboxRequire, SandboxOff),
		c.choice("trial.allow", &c.Trial.Allow, AllowCollaborators, AllowApproved, AllowAnyone),
		c.choice("log.format", &c.Log.Format, "text", "json"),
		c.choice("log.level", &c.Log.Level, "debug", "info", "warn", "error"),
		c.choice("upgrade.when", &c.Upgrade.When, WhenTrial, WhenMerge, WhenNever),
		c.validateProcess(),
	)
}

func (c *Config) choice(key string, value *string, choices ...string) error {
	if *value = strings.ToLower(*value); !slices.Contains(choices, *value) {
		return c.Errorf(key, "%.40q is not one of %s", *value, strings.Join(choices, ", "))
	}
	return nil
}

func (c *Config) validateBot() error {
	if c.Bot.Repo == "" {
		return c.Errorf("bot.repo", "takes the folder of your clone")
	}
	for key, env := range map[string]map[string]*Secret{"bot.env": c.Bot.Env, "trial.env": c.Trial.Env} {
		for name := range env {
			if !envName().MatchString(name) {
				return c.Errorf(key+"."+name, "is not the name of an environment variable")
			}
		}
	}
	if len(c.Bot.Services) > netcache.MaxServices {
		return c.Errorf("bot.services", "has more than %d services", netcache.MaxServices)
	}
	names := slices.Sorted(maps.Keys(c.Bot.Services))
	for _, name := range names {
		key, s := "bot.services."+name, c.Bot.Services[name]
		if !isName(name) {
			return c.Errorf(key, "a service's name is up to 64 letters, digits, dots, dashes and underscores")
		}
		if s.Core == nil && s.Full == nil {
			return c.Errorf(key, "needs a core check, such as core: {http: \"http://127.0.0.1:8080/healthz\"}")
		}
		if err := cmp.Or(c.validateCheck(key+".core", s.Core), c.validateCheck(key+".full", s.Full)); err != nil {
			return err
		}
	}
	return nil
}

func (c *Config) validateVote() error {
	v := &c.Vote
	switch {
	case v.Merge != nil && v.Merge.MinVotes < 1:
		return c.Errorf("vote.merge.min_votes", "is at least 1")
	case v.Merge != nil && !(v.Merge.Supermajority >= 0.5 && v.Merge.Supermajority < 1):
		return c.Errorf("vote.merge.supermajority", "is a share from 0.5 to below 1, such as 0.65")
	case v.Trial != nil && v.Trial.MinVotes < 1:
		return c.Errorf("vote.trial.min_votes", "is at least 1")
	case len(v.Voters) == 0:
		return c.Errorf("vote.voters", "is collaborators, stargazers or a list of logins")
	}
	for i, login := range v.Voters {
		if v.Voters[i] = strings.ToLower(strings.TrimPrefix(login, "@")); !loginName().MatchString(v.Voters[i]) {
			return c.Errorf("vote.voters", "%.40q is not a login; write several as [ann, bo]", login)
		}
	}
	return nil
}

func (c *Config) validateAnnounce() error {
	if m := c.Announce.Mastodon; m != nil && !isHTTP(m.URL) {
		return c.Errorf("announce.mastodon.url", "takes the server's URL, such as https://mastodon.example")
	}
	if x := c.Announce.X; x != nil && !isHTTP(x.APIURL) {
		return c.Errorf("announce.x.api_url", "takes an http or https URL")
	}
	return nil
}
