// Package sample keeps some of the requests that pass the door, by route, for trials to send again. It
// holds them in memory only, and leaves out whatever looks like a credential or an address.
package sample

import (
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

// The bounds of a sample.
const (
	PerRoute  = 64
	MaxRoutes = 128
	maxTarget = 512
	maxHeader = 200
	// Once a route has its fill, one request in renewEvery takes the place of another. As few are
	// looked at once it has refused as many, since that costs the door most.
	renewEvery = 16
	// keptReleases is for how many releases a route's answers are counted.
	keptReleases = 3
)

// A Request is a GET or HEAD that the bot has answered well. Its JSON goes to other nodes.
type Request struct {
	Method string `json:"method"`
	Route  string `json:"route"` // such as /items/:id
	Target string `json:"target"`
	Host   string `json:"host,omitempty"`
	Accept string `json:"accept,omitempty"`
	Proto  string `json:"proto,omitempty"` // of X-Forwarded-Proto
}

// A Sampler is safe for concurrent use. The zero Sampler keeps nothing until it is configured.
type Sampler struct {
	mu     sync.Mutex
	rules  config.Sample
	root   node
	routes int
}

// A route is the requests whose paths end at one node of the tree.
type route struct {
	kept    []Request
	refused int     // requests that the rules left out
	counts  []Count // the latest release first
}

// A Count is how a release has answered on a route.
type Count struct {
	Head             netcache.Head
	Requests, Failed int
}

// Configure applies trial.sample, also to what is already kept.
func (s *Sampler) Configure(rules config.Sample) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rules = rules
	s.root.walk("", func(_ string, r *route) {
		r.refused = 0
		r.kept = slices.DeleteFunc(r.kept, func(kept Request) bool { return !Allowed(rules, kept) })
	})
}

// Observe takes note of a request that a release has answered. Status is 0 if it gave no answer, and
// repeatable is false for one that is too large or too slow to ask for again.
func (s *Sampler) Observe(head netcache.Head, r *http.Request, status int, repeatable bool) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		return
	}
	well := status >= http.StatusOK && status < http.StatusBadRequest
	s.mu.Lock()
	defer s.mu.Unlock()
	at := s.find(r.URL.Path, well) // a scanner's guesses make no routes
	if at == nil {
		return
	}
	at.count(head, status == 0 || status >= http.StatusInternalServerError)
	if well && repeatable && (max(len(at.kept), at.refused) < PerRoute || rand.IntN(renewEvery) == 0) {
		s.keep(at, r)
	}
}

func (r *route) count(head netcache.Head, failed bool) {
	i := slices.IndexFunc(r.counts, func(c Count) bool { return c.Head == head })
	if i < 0 {
		i, r.counts = 0, slices.Insert(r.counts[:min(len(r.counts), keptReleases-1)], 0, Count{Head: head})
	}
	if r.counts[i].Requests++; failed {
		r.counts[i].Failed++
	}
}

func (s *Sampler) keep(at *route, r *http.Request) {
	known := func(kept Request) bool { return kept.Target == r.RequestURI && kept.Method == r.Method }
	if !s.rules.Enabled || slices.ContainsFunc(at.kept, known) {
		return
	}
	request := Request{
		Method: r.Method, Target: r.RequestURI, Host: r.Host,
		Accept: r.Header.Get("Accept"), Proto: r.Header.Get("X-Forwarded-Proto"),
	}
	if !Allowed(s.rules, request) {
		at.refused++
		return
	}
	for _, text := range []*string{&request.Method, &request.Target, &request.Host, &request.Accept, &request.Proto} {
		*text = strings.Clone(*text) // or it would hold on to the whole request
	}
	if len(at.kept) < PerRoute {
		at.kept = append(at.kept, request)
	} else {
		at.kept[rand.IntN(PerRoute)] = request
	}
}

// Requests returns all that is kept.
func (s *Sampler) Requests() (list []Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.root.walk("", func(name string, r *route) {
		for _, kept := range r.kept {
			kept.Route = name
			list = append(list, kept)
		}
	})
	return list
}

// Counts returns how a release has answered, by route.
func (s *Sampler) Counts(head netcache.Head) map[string]Count {
	s.mu.Lock()
	defer s.mu.Unlock()
	counts := map[string]Count{}
	s.root.walk("", func(name string, r *route) {
		if i := slices.IndexFunc(r.counts, func(c Count) bool { return c.Head == head }); i >= 0 {
			counts[name] = r.counts[i]
		}
	})
	return counts
}
