package host

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/check"
	"github.com/bwaa-net/bwaa/internal/host/evidence/replay"
	"github.com/bwaa-net/bwaa/internal/host/evidence/sample"
	"github.com/bwaa-net/bwaa/netcache"
)

// A SampleSource returns the requests that the doors of the host's class have sampled, its own aside.
type SampleSource func(ctx context.Context, forStranger bool) []sample.Request

// DrawSamplesFrom names the source for the trials from now on.
func (h *Host) DrawSamplesFrom(source SampleSource) { h.classSamples.Store(&source) }

// Samples returns those of this host's door, if its operator lets that code have them.
func (h *Host) Samples(forStranger bool) []sample.Request {
	kit := h.kit.Load()
	if kit.Door == nil || forStranger && !kit.Config.Trial.Sample.Strangers {
		return nil
	}
	return kit.Door.Sampler().Requests()
}

// samplesFor returns what a trial is to send, under routes that name no user's value.
func (h *Host) samplesFor(ctx context.Context, source netcache.Head, stranger bool) []sample.Request {
	cfg := h.config()
	if cfg.Bot.Serve == nil || !cfg.Trial.Sample.Enabled || stranger && !cfg.Trial.Sample.Strangers {
		return nil
	}
	all := h.Samples(stranger)
	if class := h.classSamples.Load(); class != nil {
		all = append(all, (*class)(ctx, stranger)...)
	}
	all = slices.DeleteFunc(all, func(r sample.Request) bool { return !sample.Allowed(cfg.Trial.Sample, r) })
	if err := h.nameRoutes(ctx, source, all); err != nil {
		h.opts.Log.Warn("the trial goes on without sampled requests", "reason", err)
		return nil
	}
	rand.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	taken := map[string]int{}
	return slices.DeleteFunc(all, func(r sample.Request) bool {
		taken[r.Route]++
		return taken[r.Route] > 2*sample.PerRoute
	})
}

// nameRoutes leaves in each route only the words that a commit has.
func (h *Host) nameRoutes(ctx context.Context, source netcache.Head, requests []sample.Request) error {
	words, err := h.opts.Repo.Words(ctx, source, sample.Words(requests))
	sample.InOwnWords(requests, words)
	return err
}

func sampledRequests(samples []sample.Request) (list []replay.Request) {
	for _, s := range samples {
		r := replay.Request{Route: s.Method + " " + s.Route, Method: s.Method, Target: s.Target, Host: s.Host}
		r.Header = http.Header{}
		for name, value := range map[string]string{"Accept": s.Accept, "X-Forwarded-Proto": s.Proto} {
			if value != "" {
				r.Header.Set(name, value)
			}
		}
		list = append(list, r)
	}
	return list
}

// ownRequests returns the operator's: the checks that can be probed, and trial.requests.
func ownRequests(ctx context.Context, checker *check.Checker) (list []replay.Request) {
	// Without a port of its own, a path goes to where the first HTTP check does.
	usual, reachable := "", checker.Config.Bot.Serve != nil || checker.Instance.Port != 0
	for _, p := range checker.Probes(ctx) {
		r := replay.Request{
			Route: "TCP " + p.Service, Address: p.Address, Header: p.Header, Check: true, Graded: !p.Needed,
		}
		if p.Target != "" {
			r.Route, r.Method, r.Target = http.MethodGet+" "+sample.RouteOf(p.Target), http.MethodGet, p.Target
		}
		if p.Expect != "" {
			r.Expect = config.Compile(p.Expect)
		}
		if p.Target != "" && !reachable {
			usual, reachable = p.Address, true
		}
		if !slices.ContainsFunc(list, func(o replay.Request) bool {
			return o.Route == r.Route && o.Target == r.Target && fmt.Sprint(o.Expect) == fmt.Sprint(r.Expect)
		}) {
			list = append(list, r)
		}
	}
	for _, listed := range checker.Config.Trial.Requests {
		r, ok := listedRequest(listed), reachable
		r.Address = usual
		if _, own := checker.Config.Bot.OwnPath(&config.Check{HTTP: listed.Path}); !own && listed.Path[0] != '/' {
			r.Address = check.Local(ctx, listed.Path)
			ok = r.Address != "" && checker.Instance.ShadowOf == nil
		}
		if ok {
			list = append(list, r)
		}
	}
	return list
}

func listedRequest(listed config.Request) replay.Request {
	r := replay.Request{Method: listed.Method, Target: listed.Path, Body: listed.Body, Header: http.Header{}}
	if u, err := url.Parse(listed.Path); err == nil && u.Scheme != "" {
		r.Target = u.RequestURI()
	}
	r.Route = r.Method + " " + sample.RouteOf(r.Target)
	if json.Valid([]byte(r.Body)) {
		r.Header.Set("Content-Type", "application/json")
	} else if r.Body != "" {
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	for name, value := range listed.Headers {
		r.Header.Set(name, value.Value())
	}
	r.Host = r.Header.Get("Host")
	return r
}
