package check

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Round is every service graded once.
type Round struct {
	// Unchecked is set if the host could not run some check. The grades then prove nothing.
	Unchecked error

	services map[string]config.Service
	readings map[string]netcache.Reading
	symptoms map[string]string
	stumbles map[string]Stumbles
}

// Stumbles are the times that a service's check failed, and then passed at its second chance.
type Stumbles struct {
	Grade     netcache.Grade // that it would have had
	Times, Of int
}

func newRound(services map[string]config.Service) Round {
	return Round{
		services: services, readings: map[string]netcache.Reading{},
		symptoms: map[string]string{}, stumbles: map[string]Stumbles{},
	}
}

// Empty reports whether there was nothing to check.
func (r Round) Empty() bool { return len(r.readings) == 0 }

// Down returns an error that names a required service that is down, if one is.
func (r Round) Down() error {
	for _, name := range slices.Sorted(maps.Keys(r.readings)) {
		if r.readings[name].Grade == netcache.Down && !r.services[name].Optional {
			return fmt.Errorf("%s is down (%s)", name, r.symptoms[name])
		}
	}
	return nil
}

// Flaky returns a finding for each service whose check has stumbled more than once, unless it did so
// for the baseline too.
func (r Round) Flaky(baseline Round) (findings []netcache.Finding) {
	for _, name := range slices.Sorted(maps.Keys(r.stumbles)) {
		s, kind := r.stumbles[name], netcache.FindingResponse
		if s.Grade == netcache.Down && !r.services[name].Optional {
			kind = netcache.FindingErrors
		}
		if _, before := baseline.stumbles[name]; s.Times > 1 && !before {
			summary := fmt.Sprintf("a check of %s failed %d times in %d; the baseline's, never", name, s.Times, s.Of)
			findings = append(findings, netcache.Finding{Kind: kind, Summary: summary})
		}
	}
	return findings
}

// Verdict judges a bot that kept running. Before is nil if no old release was there to measure.
func (r Round) Verdict(before *netcache.Vitals) (state netcache.TrialState, reason string) {
	var earlier map[string]netcache.Grade
	if before != nil {
		earlier = before.Grades()
	}
	return judge(r.services, earlier, Meter{}.Vitals(r).Grades(), r.symptoms)
}

func judge(
	services map[string]config.Service, before, after map[string]netcache.Grade, symptoms map[string]string,
) (netcache.TrialState, string) {
	var broken, stillDown, weak []string
	for _, name := range slices.Sorted(maps.Keys(services)) {
		grade := after[name]
		note := fmt.Sprintf("%s is down (%s)", name, symptoms[name])
		switch {
		case grade == netcache.Operational:
		case grade == netcache.Core:
			weak = append(weak, fmt.Sprintf("%s has only its core (%s)", name, symptoms[name]))
		case services[name].Optional:
			weak = append(weak, note)
		case before[name] == netcache.Down:
			stillDown = append(stillDown, note+", as it was before")
		default:
			broken = append(broken, note)
		}
	}
	switch {
	case len(broken) > 0:
		return netcache.Failed, strings.Join(broken, "; ")
	case len(stillDown) > 0:
		return netcache.Inconclusive, strings.Join(stillDown, "; ")
	case len(weak) > 0:
		return netcache.Degraded, strings.Join(weak, "; ")
	}
	return netcache.Passed, ""
}

// summarize grades each service by how it ended, or by its worst relapse: warming up
// is forgiven, and flapping is not. The latency is the median.
func summarize(rounds []Round) Round {
	last := rounds[len(rounds)-1]
	sum := newRound(last.services)
	for name := range last.readings {
		worst, best := last, netcache.Down
		var latencies []netcache.Duration
		for _, r := range rounds {
			grade := r.readings[name].Grade
			if grade.AtLeast(best) {
				best = grade
			} else if !grade.AtLeast(worst.readings[name].Grade) {
				worst = r
			}
			if s, stumbled := r.stumbles[name]; stumbled {
				sum.stumbles[name] = Stumbles{s.Grade, sum.stumbles[name].Times + 1, len(rounds)}
			}
			latencies = append(latencies, r.readings[name].Latency)
		}
		slices.Sort(latencies)
		sum.readings[name] = netcache.Reading{Grade: worst.readings[name].Grade, Latency: latencies[len(latencies)/2]}
		sum.symptoms[name] = worst.symptoms[name]
	}
	return sum
}

// A Meter measures a bot's CPU from one moment on. The zero Meter has no bot.
type Meter struct {
	bot   *supervisor.Process
	since time.Time
	cpu   time.Duration
}

// StartMeter starts one now.
func StartMeter(bot *supervisor.Process) Meter { return Meter{bot, time.Now(), bot.Usage().CPU} }

// Vitals returns a round's readings with the bot's memory and CPU.
func (m Meter) Vitals(r Round) *netcache.Vitals {
	v := &netcache.Vitals{Services: r.readings}
	if m.bot != nil {
		now := m.bot.Usage()
		v.Memory = now.Memory
		v.CPU = math.Round(1000*max(0, now.CPU-m.cpu).Seconds()/time.Since(m.since).Seconds()) / 1000
	}
	return v
}
