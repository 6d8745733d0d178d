package judge_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/host/evidence/judge"
	"github.com/bwaa-net/bwaa/netcache"
)

var (
	object = judge.Field{Type: judge.Object}
	id     = judge.Field{Path: "id", Type: "a number"}
	note   = judge.Field{Path: "note", Type: "a string"}

	varied = [][]judge.Field{{object, id}, {object, id, note}, {object, id, {Path: "note", Type: judge.Null}}}
)

func varying(rng *rand.Rand) []judge.Field { return varied[rng.IntN(len(varied))] }

func always(fields ...judge.Field) func(*rand.Rand) []judge.Field {
	return func(*rand.Rand) []judge.Field { return fields }
}

// plainWorld has a sound bot with four routes on each side.
func plainWorld() (w world) {
	for _, b := range []*bot{&w.Baseline, &w.Candidate} {
		*b = bot{cores: 0.1, memory: 80, heap: 10, garbage: 10}
		b.routes = slices.Repeat([]route{{median: 10 * ms, spread: 0.3}}, 4)
		b.routes[0].fields = always(object, id)
	}
	return w
}

func both(change func(*bot)) func(*world) {
	return func(w *world) { change(&w.Baseline); change(&w.Candidate) }
}

func candidate(change func(*bot)) func(*world) { return func(w *world) { change(&w.Candidate) } }

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(15, uint64(seed))) }

// found counts the trials of a changed plain world that end with a finding of one kind, or of any.
func found(change func(*world), unpaired bool, kind netcache.FindingKind, trials int) (n int, last judge.Opinion) {
	for seed := range trials {
		w := plainWorld()
		w.unpaired = unpaired
		change(&w)
		o, _ := w.try(seeded(seed))
		if len(o.Findings) > 0 {
			last = o
		}
		if slices.ContainsFunc(o.Findings, func(f netcache.Finding) bool { return kind == "" || f.Kind == kind }) {
			n++
		}
	}
	return n, last
}

func TestFaultsOfTwiceTheToleranceAreFound(t *testing.T) {
	const trials = 10
	for name, c := range map[string]struct {
		kind  netcache.FindingKind
		fault func(*bot)
	}{
		"2 in 100 fail":           {netcache.FindingErrors, func(b *bot) { b.routes[0].fail = 0.02 }},
		"it breaks after a while": {netcache.FindingErrors, func(b *bot) { b.breaksAt = 6 * time.Second }},
		"four times as slow":      {netcache.FindingLatency, func(b *bot) { b.routes[0].median *= 4 }},
		"a slow tenth":            {netcache.FindingLatency, func(b *bot) { b.routes[0].tail = 0.1 }},
		"four times the CPU":      {netcache.FindingCPU, func(b *bot) { b.cores *= 4 }},
		"four times the memory":   {netcache.FindingMemory, func(b *bot) { b.memory *= 4 }},
		"a leak":                  {netcache.FindingMemory, func(b *bot) { b.leak = 8 }},
		"an error at the start":   {netcache.FindingLog, func(b *bot) { b.startLine = "ERROR Unable to load" }},
		"an error every second":   {netcache.FindingLog, func(b *bot) { b.lineRate = 1 }},
		"2 in 100 are not found":  {netcache.FindingResponse, func(b *bot) { b.routes[0].refused = 0.02 }},
		"a field is gone":         {netcache.FindingResponse, func(b *bot) { b.routes[0].fields = always(object) }},
		"a field changes its type": {netcache.FindingResponse, func(b *bot) {
			b.routes[0].fields = always(object, judge.Field{Path: "id", Type: "a string"})
		}},
	} {
		for _, unpaired := range []bool{false, true} {
			// A baseline that has gone gave too few answers to prove that it never had so rare a fault.
			fault := func(w *world) {
				if c.fault(&w.Candidate); unpaired {
					w.Candidate.routes[0].fail *= 2.5
					w.Candidate.routes[0].refused *= 2.5
				}
			}
			if n, last := found(fault, unpaired, c.kind, trials); n < trials {
				t.Errorf("%s (unpaired: %t): found in %d of %d trials: %v", name, unpaired, n, trials, last.Findings)
			}
		}
	}
}

func TestHarmlessChangesPass(t *testing.T) {
	for name, change := range map[string]func(*world){
		"a route that was flaky before": both(func(b *bot) { b.routes[0].fail = 0.2 }),
		"a route that was broken":       both(func(b *bot) { b.routes[0].fail = 1 }),
		"fields that vary":              both(func(b *bot) { b.routes[0].fields = varying }),
		"an old error at the start":     both(func(b *bot) { b.startLine = "Error: no cache" }),
		"a cost at the start":           candidate(func(b *bot) { b.warmUp = 4 * time.Second }),
		"a larger, steady footprint":    candidate(func(b *bot) { b.memory *= 1.6; b.cores *= 1.5 }),
		"more garbage":                  candidate(func(b *bot) { b.garbage = 80 }),
		"a little slower":               candidate(func(b *bot) { b.routes[0].median = 14 * ms }),
		"a new field":                   candidate(func(b *bot) { b.routes[0].fields = always(object, id, note) }),
		"a repair":                      func(w *world) { w.Baseline.routes[0].fail = 0.3 },
		"a new route":                   func(w *world) { w.Baseline.routes[0].refused = 1 },
		"a noisy neighbour":             func(w *world) { w.noise = 40 * ms },
	} {
		for _, unpaired := range []bool{false, true} {
			if n, last := found(change, unpaired, "", 10); n > 0 {
				t.Errorf("%s (unpaired: %t): flagged %d times: %v", name, unpaired, n, last.Findings)
			}
		}
	}
}

func TestARouteThatAlwaysFailsEndsTheTrialAtOnce(t *testing.T) {
	w := plainWorld()
	w.Candidate.routes[2].fail = 1
	o, took := w.try(seeded(0))
	if judge.Verdict(o.Findings) != netcache.Failed || o.Findings[0].Route != "c" || took > time.Second {
		t.Errorf("after %v: %v", took, o.Findings)
	}
}

// equalWorld has the same bot on both sides, with habits drawn at random.
func equalWorld(rng *rand.Rand) (w world) {
	between := func(low, high float64) float64 { return low * math.Pow(high/low, rng.Float64()) }
	sometimes := func(chance, low, high float64) float64 {
		if rng.Float64() < chance {
			return between(low, high)
		}
		return 0
	}
	b := bot{cores: between(0.01, 0.6), memory: between(10, 300), lineRate: sometimes(0.3, 0.002, 2)}
	b.heap, b.garbage = b.memory*sometimes(0.7, 0.05, 0.8), b.memory*sometimes(0.7, 0.05, 0.8)
	b.warmUp, b.pause = scaled(ms, sometimes(0.3, 100, 3000)), scaled(ms, sometimes(0.3, 10, 300))
	b.outage = scaled(ms, sometimes(0.1, 20, 300))
	for range int(between(1, 13)) {
		r := route{median: scaled(ms, between(0.3, 30)), spread: between(0.1, 1), tail: sometimes(0.5, 0.005, 0.1)}
		r.fail, r.refused = sometimes(0.15, 0.001, 0.5), sometimes(0.1, 0.01, 0.5)
		if rng.IntN(8) == 0 {
			r.fields = varying
		}
		b.routes = append(b.routes, r)
	}
	w.Baseline, w.Candidate, w.unpaired, w.noise = b, b, rng.IntN(4) == 0, scaled(ms, sometimes(0.5, 1, 30))
	w.known = rng.ExpFloat64() < b.lineRate*between(300, 86400) // the seconds that the live release has run
	return w
}

func TestEqualCodeIsFlaggedInUnderOneTrialOf500(t *testing.T) {
	trials := 10_000
	if testing.Short() {
		trials = 100
	}
	alarms, workers := make([]string, trials), runtime.GOMAXPROCS(0)
	var all sync.WaitGroup
	for first := range workers {
		all.Go(func() {
			for seed := first; seed < trials; seed += workers {
				rng := seeded(seed)
				w := equalWorld(rng)
				if o, took := w.try(rng); len(o.Findings) > 0 {
					alarms[seed] = fmt.Sprintf("seed %d (unpaired: %t, outages: %v), after %v: %v",
						seed, w.unpaired, w.Baseline.outage.Round(ms), took, o.Findings[0])
				}
			}
		})
	}
	all.Wait()
	alarms = slices.DeleteFunc(alarms, func(alarm string) bool { return alarm == "" })
	for _, alarm := range alarms {
		t.Log(alarm)
	}
	t.Logf("%d of %d trials were flagged", len(alarms), trials)
	if len(alarms) >= max(2, trials/500) {
		t.Error("that is too many")
	}
}

// BenchmarkSmallestFault reports in how many trials of 100 a fault on one route of four is found.
func BenchmarkSmallestFault(b *testing.B) {
	run := func(name string, kind netcache.FindingKind, change func(*world)) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				n, _ := found(change, false, kind, 200)
				b.ReportMetric(float64(n)/2, "%found")
			}
		})
	}
	for _, rate := range [][2]float64{{0, 0.01}, {0, 0.015}, {0, 0.02}, {0, 0.03}, {0.05, 0.07}, {0.05, 0.1}} {
		run(fmt.Sprint("errors ", rate[0], " to ", rate[1]), netcache.FindingErrors, func(w *world) {
			w.Baseline.routes[0].fail, w.Candidate.routes[0].fail = rate[0], rate[1]
		})
	}
	for _, times := range []float64{2, 2.1, 2.2, 2.5} {
		run(fmt.Sprint("latency times ", times), netcache.FindingLatency,
			candidate(func(b *bot) { b.routes[0].median = scaled(10*ms, times) }))
	}
	for _, tail := range []float64{0.07, 0.1, 0.15} {
		run(fmt.Sprint("a slow share of ", tail), netcache.FindingLatency,
			candidate(func(b *bot) { b.routes[0].tail = tail }))
	}
	for _, rate := range []float64{0.02, 0.03, 0.05} {
		run(fmt.Sprint("errors 0 to ", rate, " unpaired"), netcache.FindingErrors,
			func(w *world) { w.unpaired, w.Candidate.routes[0].fail = true, rate })
	}
	for _, leak := range []float64{2, 4, 8} {
		run(fmt.Sprint("leak of ", leak, " MiB a second"), netcache.FindingMemory,
			candidate(func(b *bot) { b.leak = leak }))
	}
}
