package e2e

import (
	"encoding/json"
	"math"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// measuredTrial returns a trial with every kind of evidence, in figures that are known beforehand.
func measuredTrial(head netcache.Head, tester netcache.Addr) netcache.Trial {
	ms := func(n float64) netcache.Duration { return netcache.Duration(n * float64(time.Millisecond)) }
	route := func(name string, failed int, median float64) (r netcache.RouteEvidence) {
		r.Route, r.Baseline = name, netcache.Answers{Requests: 460, Median: ms(0.8), P95: ms(2.4)}
		r.Candidate = netcache.Answers{Requests: 460, Failed: failed, Median: ms(median), P95: ms(3 * median)}
		return r
	}
	e := &netcache.Evidence{
		Routes:  []netcache.RouteEvidence{route("GET /items/:id", 94, 0.8), route("GET /search", 0, 42)},
		Notes:   []string{"GET /items/:id has a new field, price", hostileTitle},
		Watched: netcache.Pair[netcache.Duration]{Baseline: ms(72000), Candidate: ms(72000)},
	}
	for i := range netcache.MaxSeries {
		x := float64(i) / (netcache.MaxSeries - 1)
		e.Latency.Baseline = append(e.Latency.Baseline, 0.4+x+4*math.Pow(x, 20))
		e.Latency.Candidate = append(e.Latency.Candidate, 0.4+x+180*math.Pow(x, 7))
		e.Memory.Baseline = append(e.Memory.Baseline, 112+3*math.Sin(20*x))
		e.Memory.Candidate = append(e.Memory.Candidate, 112+308*x)
	}
	now := time.Now()
	return netcache.Trial{
		ID: "9-1", PR: 7, PRHead: head, From: head, Attempt: 1, Tester: tester, Home: true,
		Created: now, Started: now.Add(time.Second), Finished: now.Add(80 * time.Second),
		Result: netcache.Result{
			State: netcache.Failed, Evidence: e,
			Checked: &netcache.Checked{Summary: "920 requests on 2 routes", Advice: "trial.requests would try POSTs"},
			Findings: []netcache.Finding{
				{Kind: netcache.FindingErrors, Route: "GET /items/:id", Summary: "94 of 460 requests failed"},
				{Kind: netcache.FindingLatency, Route: "GET /search", Summary: "the median is 42 ms"},
				{Kind: netcache.FindingMemory, Summary: "memory keeps growing, from 112 to 420 MiB"},
			},
		},
	}
}

// behindPrefix serves a node's pages under /bwaa/, as a reverse proxy would, with other trials in them.
func behindPrefix(t *testing.T, addr netcache.Addr, trials ...netcache.Trial) string {
	cache := testenv.Must(api.Get[api.Netcache](t.Context(), addr, "/netcache"))
	cache.Trials = trials
	mux := http.NewServeMux()
	node := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: string(addr)})
	mux.Handle("/bwaa/", http.StripPrefix("/bwaa", node))
	mux.HandleFunc("/bwaa/netcache", func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(cache)
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL + "/bwaa/"
}

func TestTrialPage(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "chromium")
	w := newNetwork(t, 1)
	measured := measuredTrial(w.base, w.clerk().Addr)
	unrun := measured
	unrun.ID, unrun.Result = "10-1", netcache.Result{State: netcache.Inconclusive, Unrun: true, Reason: "only built"}
	root := behindPrefix(t, w.clerk().Addr, measured.Public(), unrun.Public())
	b := w.browse(root)
	b.shows("#trials", "GET /items/:id: 94 of 460 requests failed", "skipped", "only built")
	b.looks("findings")

	b.holds(`document.querySelector("#trial-9-1 a.link").href == "` + root + `trials/9-1"`)
	testenv.OK(t, chromedp.Do(b.ctx, chromedp.Navigate(root+"trials/9-1")))
	b.shows("#header", "PR 7", "failed")
	b.shows("#verdict", "GET /items/:id: 94 of 460 requests failed", "memory keeps growing")
	b.shows("#routes", "0 → 94", "0.8 ms → 42 ms")
	b.shows("#checked", "920 requests on 2 routes", "trial.requests")
	b.shows("#latency", "(ms)", "Percentile", "baseline", "candidate")
	b.shows("#memory", "(MiB)", "(s)", "500", "80")
	b.holds(`[...document.querySelectorAll("path.baseline, path.candidate")].` +
		`filter(p => p.getBoundingClientRect().width > 200).length == 4`)
	b.isUnharmedBy("#notes")
	b.looks("trial")

	testenv.OK(t, chromedp.Do(b.ctx, chromedp.Navigate(root+"trials/10-1")))
	b.shows("#verdict", "only built")
	b.holds(`!document.querySelector("svg")`)
	testenv.OK(t, chromedp.Do(b.ctx, chromedp.Navigate(root+"trials/none")))
	b.shows("#verdict", "no record of trial none")
}
