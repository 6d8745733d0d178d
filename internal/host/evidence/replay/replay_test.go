package replay_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/evidence/logscan"
	"github.com/bwaa-net/bwaa/internal/host/evidence/replay"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
	"github.com/bwaa-net/bwaa/netcache"
)

const rate = 200

func serve(t *testing.T, handler http.HandlerFunc) *replay.Subject {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return &replay.Subject{
		Port: server.Listener.Addr().(*net.TCPAddr).Port, Errors: &logscan.Tally{},
		Usage: func() supervisor.Usage { return supervisor.Usage{} },
	}
}

func compare(t *testing.T, baseline, candidate http.HandlerFunc, paths ...string) replay.Result {
	opts := replay.Options{Rate: rate, Soak: time.Second, Longest: time.Minute}
	opts.Tolerance = config.Default().Trial.Tolerance
	opts.Tolerance.LatencyMargin = time.Minute // a busy machine is not under test
	for _, path := range paths {
		opts.Requests = append(opts.Requests, replay.Request{Route: path, Method: http.MethodGet, Target: path})
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	s := replay.New(opts)
	s.Compare(ctx, serve(t, baseline), serve(t, candidate))
	return s.Result()
}

func answer(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, strings.ReplaceAll(body, "NOW", fmt.Sprint(time.Now().UnixNano())))
	}
}

func TestAHungRouteIsFoundAndStallsNoOther(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for requests to time out")
	}
	t.Parallel()
	var hanging, meanwhile atomic.Int64
	result := compare(t, answer(""), func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/hung" {
			hanging.Add(1)
			<-r.Context().Done()
			hanging.Add(-1)
		} else if hanging.Load() > 0 {
			meanwhile.Add(1)
		}
	}, "/hung", "/fine")
	if f := result.Findings; len(f) == 0 || f[0].Kind != netcache.FindingErrors || f[0].Route != "/hung" {
		t.Errorf("found %v", f)
	}
	if meanwhile.Load() < 50 {
		t.Errorf("the other route got %d requests meanwhile", meanwhile.Load())
	}
}

func TestTheRateIsKept(t *testing.T) {
	t.Parallel()
	var asked netcache.Pair[atomic.Int64]
	began := time.Now()
	result := compare(t, func(http.ResponseWriter, *http.Request) { asked.Baseline.Add(1) },
		func(http.ResponseWriter, *http.Request) { asked.Candidate.Add(1) }, "/a", "/b", "/c")
	most := int64(rate * time.Since(began).Seconds())
	for _, got := range []int64{asked.Baseline.Load(), asked.Candidate.Load()} {
		if got > most || got < int64(result.Requests) {
			t.Errorf("a side got %d requests; %d are reported, and %d allowed", got, result.Requests, most)
		}
	}
	if result.Routes != 3 || len(result.Findings) > 0 {
		t.Errorf("%d routes, with %v", result.Routes, result.Findings)
	}
}

func TestARateLimitEndsTheRequestsToItsRoute(t *testing.T) {
	t.Parallel()
	var asked atomic.Int64
	limiting := func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/limited" && asked.Add(1) > 20 {
			w.WriteHeader(http.StatusTooManyRequests)
		}
	}
	result := compare(t, limiting, limiting, "/limited", "/free")
	if len(result.Findings) > 0 || asked.Load() > 60 || result.Routes != 2 {
		t.Errorf("%d requests, %d routes, %v", asked.Load(), result.Routes, result.Findings)
	}
	refusing := func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTooManyRequests) }
	if found := compare(t, answer("fine"), refusing, "/").Findings; len(found) != 1 {
		t.Errorf("a candidate that always refuses has the findings %v", found)
	}
}

func TestShape(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ before, after, want string }{
		"values and keys that vary": {`{"at":NOW,"by":{"uNOW":1}}`, `{"at":NOW,"by":{"uNOW":1},"more":1}`, ""},
		"an empty list":             {`{"items":[{"id":1}]}`, `{"items":[]}`, ""},
		"a field is gone":           {`{"a":[{"id":1,"b":{"c":2}}]}`, `{"a":[{"id":1}]}`, "the field a[].b is gone"},
		"another type":              {`[{"id":1}]`, `[{"id":"1"}]`, "[].id was a number, and is now a string"},
		"no longer JSON":            {`{"id":1}`, `<html>`, "the answer was an object, and is now text/html"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			got := ""
			for _, f := range compare(t, answer(c.before), answer(c.after), "/").Findings {
				got += f.Summary
			}
			if got != c.want {
				t.Errorf("found %q, want %q", got, c.want)
			}
		})
	}
}
