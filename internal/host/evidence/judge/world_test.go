package judge_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/evidence/judge"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	ms   = time.Millisecond
	soak = 10 * time.Second
	step = 5 * ms // between two pairs of requests
)

var tolerance = config.Default().Trial.Tolerance

// A bot is a model of how some code behaves.
type bot struct {
	routes []route
	cores  float64
	// Memory is in MiB. The heap finds its size in two jumps, and its garbage is collected now and then.
	memory, heap, garbage, leak float64
	warmUp                      time.Duration // for so long it is ten times as slow and as busy
	pause, outage               time.Duration // about every ten seconds, it stalls or fails for up to so long
	lineRate                    float64       // of an error line, a second
	breaksAt                    time.Duration
	startLine                   string
}

type route struct {
	median              time.Duration
	spread              float64 // of the logarithm
	tail, fail, refused float64 // shares of the answers
	fields              func(*rand.Rand) []judge.Field
}

// A world is a trial: two bots on a host.
type world struct {
	netcache.Pair[bot]
	unpaired bool
	noise    time.Duration // that a neighbour adds, in every other spell of three seconds
	known    bool          // the live release has printed the bots' error line
}

// A process is one run of a bot.
type process struct {
	*bot
	*judge.Process
	rng           *rand.Rand
	jumps         [2]time.Duration
	collect       time.Duration
	pause, outage episode
	cpu           time.Duration
}

type episode struct{ from, to time.Duration }

// left returns how much longer an episode lasts, and plans the next once it is over.
func (e *episode) left(rng *rand.Rand, at, longest time.Duration) time.Duration {
	if longest > 0 && at >= e.to {
		e.from = at + scaled(10*time.Second, rng.ExpFloat64())
		e.to = e.from + scaled(longest, rng.Float64())
	}
	if at < e.from {
		return 0
	}
	return max(0, e.to-at)
}

func scaled(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }

func start(b *bot, seen *judge.Process, rng *rand.Rand) *process {
	p := &process{bot: b, Process: seen, rng: rng, collect: scaled(2*time.Second, 0.2+rng.Float64())}
	p.jumps = [2]time.Duration{scaled(3*time.Second, rng.ExpFloat64()), scaled(soak, rng.ExpFloat64())}
	p.Errors = map[string]judge.ErrorLine{}
	if b.startLine != "" {
		p.log(b.startLine, -ms)
	}
	return p
}

func (p *process) log(pattern string, at time.Duration) {
	line, seen := p.Errors[pattern]
	if !seen {
		line = judge.ErrorLine{Example: pattern, First: at}
	}
	if !seen || at/judge.Spell != line.Last/judge.Spell {
		line.Spells++
	}
	line.Count, line.Last = line.Count+1, at
	p.Errors[pattern] = line
}

func (p *process) effort(at time.Duration) float64 {
	if at < p.warmUp {
		return 10
	}
	return 1
}

func (p *process) measure(at, since time.Duration) {
	memory := p.memory + p.leak*at.Seconds() + p.garbage*float64(at%p.collect)/float64(p.collect)
	for _, jump := range p.jumps {
		if at > jump {
			memory += p.heap / 2
		}
	}
	p.cpu += scaled(since, p.cores*p.effort(at)*(0.5+p.rng.Float64()))
	p.Usage = append(p.Usage, judge.Usage{At: at, Memory: uint64(memory * (1 << 20)), CPU: p.cpu.Truncate(10 * ms)})
	if p.rng.Float64() < p.lineRate*since.Seconds() {
		p.log("Error: now and then", at)
	}
}

func (p *process) answer(i int, side *judge.Side, at, noise time.Duration) (failed bool) {
	r, rng := &p.routes[i], p.rng
	a := judge.Answer{At: at, Status: 200, Took: scaled(r.median, p.effort(at)*math.Exp(r.spread*rng.NormFloat64()))}
	if rng.Float64() < r.tail {
		a.Took = scaled(a.Took, 10/math.Sqrt(1-rng.Float64())) // Pareto
	}
	a.Took += p.pause.left(rng, at, p.bot.pause)
	if noise > 0 {
		a.Took += scaled(noise, rng.ExpFloat64())
	}
	var fields []judge.Field
	switch {
	case rng.Float64() < r.fail || p.outage.left(rng, at, p.bot.outage) > 0 || p.breaksAt > 0 && at > p.breaksAt:
		a.Status, a.Failed = 500, true
		p.log("Error: a request failed", at)
	case rng.Float64() < r.refused:
		a.Status = 404
	case r.fields != nil:
		fields = r.fields(rng)
	}
	side.Add(a, fields)
	return a.Failed
}

// try runs a trial as package replay does: it sends more where there is doubt, asks the judge again and again,
// and stops at the first finding.
func (w world) try(rng *rand.Rand) (_ judge.Opinion, took time.Duration) {
	e := &judge.Evidence{Paired: !w.unpaired, Known: map[string]bool{"Error: now and then": w.known}, Noise: w.noise}
	for i := range w.Baseline.routes {
		r, room := &judge.Route{Name: string(rune('a' + i))}, max(401, 1+int(soak/step)/len(w.Baseline.routes))
		r.Baseline.Answers, r.Candidate.Answers = make([]judge.Answer, 0, room), make([]judge.Answer, 0, room)
		e.Routes = append(e.Routes, r)
	}
	baseline, candidate := start(&w.Baseline, &e.Baseline, rng), start(&w.Candidate, &e.Candidate, rng)
	var opinion judge.Opinion
	spent, inDoubt := make([]int, len(e.Routes)), make([]bool, len(e.Routes))
	phase := scaled(6*time.Second, rng.Float64())
	tick := func(at time.Duration, sides ...*process) {
		i := slices.Index(spent, slices.Min(spent))
		if spent[i]++; !inDoubt[i] {
			spent[i] += 7
		}
		r, failed, busy := e.Routes[i], 0, float64((at+phase)/(3*time.Second)%2)
		for _, p := range sides {
			side := &r.Baseline
			if p == candidate {
				side = &r.Candidate
			}
			if p.answer(i, side, at, scaled(w.noise, busy)) {
				failed++
			}
			if p.Watched = at; at%(250*ms) == 0 {
				p.measure(at, 250*ms)
			}
		}
		r.BothFailed += failed / 2
	}
	sides := []*process{baseline, candidate}
	if w.unpaired {
		for at := time.Duration(0); at <= soak; at += step {
			tick(at, baseline)
		}
		sides, phase = sides[1:], phase+soak
	}
	for at := time.Duration(0); ; at += step {
		// The whole judge costs too much to be asked ten times a second in 10,000 trials.
		if tick(at, sides...); at%(100*ms) != 0 || at > soak && at%(2*time.Second) != 0 {
			continue
		}
		opinion = judge.Judge(e, judge.Rules{Tolerance: tolerance, Soak: soak, Last: at >= 5*soak})
		more := at < soak || opinion.Doubts[""]
		for i, r := range e.Routes {
			inDoubt[i] = opinion.Doubts[r.Name]
			more = more || inDoubt[i] || len(r.Candidate.Answers) < 400 && at < 2*soak
		}
		if len(opinion.Findings) > 0 || !more || at >= 5*soak {
			return opinion, at
		}
	}
}
