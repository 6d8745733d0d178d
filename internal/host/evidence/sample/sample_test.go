package sample

import (
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

var on = config.Sample{Enabled: true}

func get(target string) *http.Request { return httptest.NewRequest(http.MethodGet, target, nil) }

func samplerOf(targets ...string) *Sampler {
	s := &Sampler{}
	s.Configure(on)
	for _, target := range targets {
		s.Observe("a", get(target), http.StatusOK, true)
	}
	return s
}

// word spells a number in letters.
func word(n int) string {
	return strings.Map(func(r rune) rune { return r - '0' + 'a' }, fmt.Sprint(n))
}

func many(n int, target func(int) string) (list []string) {
	for i := range n {
		list = append(list, target(i))
	}
	return list
}

func TestRoutesAreInferred(t *testing.T) {
	for want, targets := range map[string][]string{
		"/ /items /items/:id":           {"/", "/items?page=2", "/items/", "/items/7", "//items/a8"},
		"/api/v1/:id/log /api/v2/stats": {"/api/v1/3/log", "/api/v2/stats"},
		"/wiki/:id":                     {"/wiki/caf%C3%A9", "/wiki/two%20words"},
		"/users/:id/posts":              many(50, func(i int) string { return "/users/" + word(i) + "/posts" }),
		"/a/b/c/d/e/f/g/h":              {"/a/b/c/d/e/f/g/h/i", "/a/b/c/d/e/f/g/h/j/k"},
	} {
		if got := strings.Join(slices.Sorted(maps.Keys(samplerOf(targets...).Counts("a"))), " "); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func (n *node) size() int {
	if n == nil {
		return 0
	}
	size := 1 + n.variable.size()
	for _, child := range n.named {
		size += child.size()
	}
	return size
}

func TestOddPathsStayWithinTheBounds(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, words := range []int{2, 25, 1 << 30} {
		s := samplerOf(many(5000, func(int) string {
			return strings.Join(many(1+rng.IntN(12), func(int) string { return "/" + word(rng.IntN(words)) }), "")
		})...)
		routes := len(s.Counts("a"))
		if routes != s.routes || routes > MaxRoutes || s.root.size() > 1+maxDepth*MaxRoutes {
			t.Errorf("of %d words: %d routes, counted as %d, in %d nodes", words, routes, s.routes, s.root.size())
		}
	}
}

func TestARareRouteIsKeptBesideABusyOne(t *testing.T) {
	busy := many(2000, func(i int) string { return fmt.Sprint("/items/", i) })
	got := samplerOf(slices.Concat([]string{"/rare", "/rare"}, busy)...).Requests()
	if len(got) != PerRoute+1 || got[PerRoute].Target != "/rare" {
		t.Errorf("%d are kept, the last %v", len(got), got[len(got)-1])
	}
}

func TestOnlyGoodRepeatableReadsAreKept(t *testing.T) {
	s, good := samplerOf(), get("/good")
	good.Header = http.Header{"Cookie": {"a=b"}, "Authorization": {"Bearer c"}, "Accept": {"text/html"}}
	s.Observe("a", good, http.StatusOK, true)
	s.Observe("b", get("/good?broken"), http.StatusBadGateway, true)
	s.Observe("b", get("/good?slow"), http.StatusOK, false)
	s.Observe("b", get("/guess"), http.StatusNotFound, true)
	s.Observe("b", httptest.NewRequest(http.MethodPost, "/good", nil), http.StatusOK, true)
	want := Request{Method: "GET", Route: "/good", Target: "/good", Host: good.Host, Accept: "text/html"}
	if got := s.Requests(); !slices.Equal(got, []Request{want}) {
		t.Errorf("kept %v", got)
	}
	if got := s.Counts("b"); !maps.Equal(got, map[string]Count{"/good": {netcache.Head("b"), 2, 1}}) {
		t.Errorf("counted %v", got)
	}
	for _, rules := range []config.Sample{{}, {Enabled: true, Exclude: []string{"/good"}}} {
		s := samplerOf("/good")
		s.Configure(rules)
		if s.Observe("a", get("/good?again"), http.StatusOK, true); len(s.Requests()) > 0 {
			t.Errorf("with %v it keeps %v", rules, s.Requests())
		}
	}
}

func TestAllowed(t *testing.T) {
	rules := config.Sample{Enabled: true, Exclude: []string{"/logout", "/items/:id/vote", "/caf%C3%A9"}}
	for want, targets := range map[bool][]string{
		true: {
			"/", "/items/12345", "/search?q=red+shoes&page=2", "/blog/how-we-made-the-bot-twice-as-fast", "/logouts",
			"/day/2026-01-05", "/items/7/votes", "/search?keyword=irc&author=al", "/keys/12", "/v/1.2.3",
		},
		false: {
			"/a?token=x", "/a?API_KEY=x", "/a?%74oken=x", "/a?x=1;sid=2", "/a?authorization=x", "/a?q=%zz",
			"/a?next=%2Fb%3Ftoken%3Dx", "/token/x7Kp2q", "/a;sid=x7",
			"/u/al@bwaa.invalid", "/a?to=al%2540bwaa.invalid", "/a?n=%2B44+20+7946+0000",
			"/ip/127.0.0.1", "/a?peer=127.0.0.1:80", "/a?peer=[::1]:80", "/a?net=127.0.0.0/8",
			"/r/550e8400-e29b-41d4-a716-446655440000", "/r/9f86d081884c7d65", "/r/eyJhbGciOiJIUzI1NiJ9.e30.x",
			"/logout", "/LOGOUT/", "//logout/now", "/a/../logout", "/logout/../a", "/%6cogout", "/logout#a",
			"/logout;a", "/items/7/vote?up", "/caf%C3%A9",
			"", "*", "http://127.0.0.1/", "/a\r\nb", "/a b", "/" + strings.Repeat("a/", maxTarget),
		},
	} {
		for _, target := range targets {
			if Allowed(rules, Request{Method: http.MethodGet, Target: target}) != want {
				t.Errorf("%.60q: want %t", target, want)
			}
		}
	}
	if Allowed(rules, Request{Method: http.MethodDelete, Target: "/"}) {
		t.Error("a DELETE is allowed")
	}
}

func TestARouteHasOnlyTheSourcesWords(t *testing.T) {
	words := Words([]Request{{Route: "/users/alice/posts"}, {Route: "/users/:id"}})
	if !slices.Equal(words, []string{"alice", "posts", "users"}) {
		t.Errorf("the words are %v", words)
	}
	for routes, want := range map[string]string{
		"/ /users/alice/posts /:id/alice": "/ /users/:id/posts /:id/:id",
		"/alice /alice/posts /users":      "/:id /:id/posts /users",
		"/ /items/:id /search":            "/ /items/:id /search", // a program that is not in the repository
	} {
		var requests []Request
		for route := range strings.FieldsSeq(routes) {
			requests = append(requests, Request{Route: route})
		}
		InOwnWords(requests, map[string]bool{"users": true, "posts": true})
		for i, route := range strings.Fields(want) {
			if requests[i].Route != route {
				t.Errorf("of %s, one is named %s, want %s", routes, requests[i].Route, route)
			}
		}
	}
}

func TestBlanking(t *testing.T) {
	b := NewBlanker([]Request{
		{Route: "/users/:id", Target: "/users/alice"}, {Route: "/items/:id", Target: "/items/1"},
		{Route: "/:id", Target: "/1"}, {Route: "/search", Target: "/search?q=caf%C3%A9+noir&n=19876"},
	})
	for text, want := range map[string]string{
		"GET /users/alice failed":              "GET /users/:id failed",
		"GET /search?q=caf%C3%A9+noir&n=19876": "GET /search",
		"/items/1: 1 of 2 users":               "/items/:id: 1 of 2 users",
		"no 'café noir' for ALICE, no malice":  "no '[sampled] [sampled]' for [sampled], no malice",
		"/items/19876 at /app/12.js HTTP/1.1":  "/items/[sampled] at /app/12.js HTTP/1.1",
		"http://localhost:80/items/1":          "http://localhost:80/items/:id",
		"\x1b[32malice\x1b[0m \xff":            "\x1b[32m[sampled]\x1b[0m \xff",
		`{"msg":"unknown:\nalice"}`:            `{"msg":"unknown:\n[sampled]"}`,
	} {
		if got := b.String(text); got != want {
			t.Errorf("%q gives %q, want %q", text, got, want)
		}
	}
	if got := NewBlanker(nil).String("alice"); got != "alice" {
		t.Errorf("without samples: %q", got)
	}

	var out strings.Builder
	w := b.Writer(&out)
	for _, piece := range []string{"al", "ice\n", strings.Repeat(" ", maxHeld) + "al", "ice, al", "ice"} {
		_, _ = io.WriteString(w, piece)
	}
	if err := w.Close(); err != nil || strings.Count(out.String(), blank) != 3 {
		t.Errorf("in pieces: %q, %v", strings.Fields(out.String()), err)
	}
}

func BenchmarkObserve(b *testing.B) {
	for name, format := range map[string]string{
		"one target": "/health%.0s", "many targets": "/api/items/%s?page=2", "private": "/api/items/%s?a=b&token=c",
	} {
		b.Run(name, func(b *testing.B) {
			s := samplerOf()
			var requests []*http.Request
			for i := range 1000 {
				requests = append(requests, get(fmt.Sprintf(format, fmt.Sprint(i))))
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				s.Observe("a", requests[i%len(requests)], http.StatusOK, true)
			}
		})
	}
}
