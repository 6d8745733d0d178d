package connect

import (
	"crypto/ed25519"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/internal/test/testforge"
	"github.com/bwaa-net/bwaa/netcache"
)

const stranger = testforge.Stranger

// A site is one forge, with what its people do there by other means than bwaa.
type site struct {
	t      *testing.T
	api    string
	token  func(login string) string
	writes *budget.Budget
	clerk  Client

	open         func(login, message string) netcache.PullRef
	star         func(login string)
	lock         func(number int)
	review       func(ref netcache.PullRef, approves bool) // as the writer
	requireCheck func(name string)
	status       func(netcache.Head) string
	tip          func() netcache.Head
	hook         func(url, secret string)
}

func (s *site) client(token string) Client {
	return testenv.Must(To(config.GitHub{Repo: botworld.Repo, APIURL: s.api, Token: config.Literal(token)}, s.writes))
}

func (s *site) as(login string) Client { return s.client(s.token(login)) }

func (s *site) deliver(secret string, h http.Handler) {
	server := httptest.NewServer(h)
	s.t.Cleanup(server.Close)
	s.hook(server.URL, secret)
}

// ready gives the site a budget that never waits, which is that of a lone clerk.
func (s *site) ready(t *testing.T) *site {
	const addr = "127.0.0.1:1"
	head := netcache.Head(strings.Repeat("a", 40))
	cache := testenv.Must(netcache.Open(t.TempDir() + "/cache"))
	t.Cleanup(func() { testenv.OK(t, cache.Close()) })
	self := netcache.Bot{Addr: addr, Key: "key", Release: netcache.Release{Head: head, Home: head}}
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	testenv.OK(t, cache.Commit(netcache.TakeOffice{Bot: self}, key, nil))
	s.t, s.writes = t, testenv.Must(budget.New(config.Writes{PerMinute: 5000, PerHour: 50_000}, addr, cache))
	s.clerk = s.as(botworld.Owner)
	return s
}

func change(message string) botworld.Files {
	return botworld.Files{strings.Fields(message)[0] + ".txt": message}
}

func mockSite(t *testing.T) *site {
	w := testenv.Must(botworld.New(""))
	t.Cleanup(func() { testenv.OK(t, w.Close()) })
	base := testenv.Must(w.Origin.Push("The bot", botworld.Files{"README": "bot\n"}))
	hub := w.GitHub
	hub.AddUser(stranger, mockgithub.Read)
	return (&site{
		api: w.GitHubURL + "/", token: mockgithub.Token, star: hub.Star, lock: hub.Lock, hook: hub.SetWebhook,
		open: func(login, message string) netcache.PullRef {
			head := testenv.Must(w.Origin.Commit(base, message, change(message)))
			ref := testenv.Must(w.OpenPull(botworld.Change{Title: "A change", Author: login, Head: head}))
			commit := mockgithub.Commit{Name: login, Email: login + "@bwaa.invalid", Message: message}
			hub.UpdatePull(ref.PR, func(p *mockgithub.Pull) { p.Commits = []mockgithub.Commit{commit} })
			return ref
		},
		review: func(ref netcache.PullRef, approves bool) {
			hub.Review(ref.PR, botworld.Writer, map[bool]string{true: "APPROVED", false: "CHANGES_REQUESTED"}[approves])
		},
		requireCheck: func(name string) { hub.SetRules(mockgithub.Rules{Classic: true, Checks: []string{name}}) },
		status:       func(head netcache.Head) string { return hub.Status(string(head)).State },
		tip:          func() netcache.Head { return testenv.Must(w.Origin.Tip()) },
	}).ready(t)
}

func giteaSite(t *testing.T) *site {
	type fields = testforge.Fields
	const repo = testforge.Repo
	g := testforge.NewGitea(t, botworld.Files{"README": "bot\n"})
	return (&site{
		api: g.URL + config.GiteaAPI, token: func(login string) string { return g.Tokens[login] },
		open: func(login, message string) netcache.PullRef { return g.OpenPull(login, message, change(message)) },
		star: func(login string) { g.Do(login, "PUT user/starred/"+botworld.Repo, nil, nil) },
		lock: func(number int) {
			g.Do(botworld.Owner, fmt.Sprintf("PUT %s/issues/%d/lock", repo, number), fields{}, nil)
		},
		review: func(ref netcache.PullRef, approves bool) {
			event := map[bool]string{true: "APPROVED", false: "REQUEST_CHANGES"}[approves]
			at := fmt.Sprintf("POST %s/pulls/%d/reviews", repo, ref.PR)
			g.Do(botworld.Writer, at, fields{"event": event, "body": "I have read it"}, nil)
		},
		requireCheck: func(name string) {
			g.Do(botworld.Owner, "POST "+repo+"/branch_protections",
				fields{"rule_name": "main", "enable_status_check": true, "status_check_contexts": []string{name}}, nil)
		},
		status: func(head netcache.Head) string {
			state, _ := g.Status(head)
			return state
		},
		tip:  g.Tip,
		hook: g.Hook,
	}).ready(t)
}
