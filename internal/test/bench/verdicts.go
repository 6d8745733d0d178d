package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
)

var (
	parallel  = flag.Int("parallel", 3, "networks that verdicts and false-alarms run side by side")
	only      = flag.String("only", "", "a `regexp` for the names of the changes that those two try")
	trials    = flag.Int("trials", 200, "trials of unchanged code in false-alarms")
	trialSoak = flag.Duration("trial-soak", 10*time.Second, "trial.soak in verdicts and false-alarms")
)

// chosen returns the changes that -only picks.
func chosen(changes ...change) []change {
	if *parallel < 1 || *trials < 1 {
		check(errors.New("-parallel and -trials are at least 1"))
	}
	pattern := must(regexp.Compile(*only))
	return slices.DeleteFunc(slices.Clone(changes), func(c change) bool { return !pattern.MatchString(c.name()) })
}

var errNoneChosen = errors.New("-only matches no change; a name is like node/hung-route or irc/unchanged")

// verdicts tries the catalogue of faults and harmless changes.
func (b *bench) verdicts() {
	changes, timed := chosen(slices.Concat(faults, harmlessChanges)...), chosen(timedFault)
	if len(changes)+len(timed) == 0 {
		check(errNoneChosen)
	}
	var faulty, sound tally
	b.judgeAll(changes, config.ModeLive, func(o outcome) {
		showOutcome(o)
		if o.fault != "" {
			faulty.add(o)
		} else {
			sound.add(o)
		}
	})
	if n := len(faulty.times); n > 0 {
		b.show(figure{
			what: fmt.Sprintf("Faults caught: %d of %d. Missed", n-faulty.wrong, n), unit: "faults",
			value: float64(faulty.wrong), goal: "none",
		})
		faulty.showTime("a fault")
	}
	if n := len(sound.times); n > 0 {
		b.show(figure{
			what: fmt.Sprintf("False alarms in %d harmless changes", n), unit: "alarms",
			value: float64(sound.wrong), goal: "none",
		})
		sound.showTime("a harmless change")
	}
	if len(timed) > 0 {
		b.withNetwork(timedFault.service, config.ModeLive, b.timeToFailed)
	}
}

// timeToFailed has the machine to itself, unlike the catalogue.
func (b *bench) timeToFailed(n *trialNetwork) {
	limit := 2.0
	took := b.median(func() time.Duration {
		o := n.judge(timedFault)
		if !o.right() {
			showOutcome(o)
			limit = 0 // a wrong verdict misses the goal, however soon it comes
		}
		return o.trial.Finished.Sub(n.listened())
	})
	b.show(figure{
		what: "From ready to the verdict, for a route that always fails", unit: "s", value: took / 1000,
		goal: "under 2 s", limit: limit,
	})
}

// falseAlarms tries code that has not changed, first on a quiet machine and then on a busy one.
func (b *bench) falseAlarms() {
	var unchanged []change
	for _, s := range services {
		unchanged = append(unchanged, harmless(s, "unchanged"))
	}
	if unchanged = chosen(unchanged...); len(unchanged) == 0 {
		check(errNoneChosen)
	}
	var all tally
	run := func(from, to int, suffix string) {
		var changes []change
		for i := from; i < to; i++ {
			c := unchanged[i%len(unchanged)]
			c.title += suffix
			changes = append(changes, c)
		}
		b.judgeAll(changes, config.ModeShadow, func(o outcome) {
			if all.add(o); !o.right() {
				showOutcome(o)
			}
		})
	}
	quiet := *trials / 2
	run(0, quiet, "")
	b.besideHog(func() { run(quiet, *trials, "-beside-a-hog") })
	b.show(figure{
		what: fmt.Sprintf("False alarms in %d trials of unchanged code, %d beside a CPU hog", *trials, *trials-quiet),
		unit: "alarms", value: float64(all.wrong), goal: "at most 2 in 200", limit: float64(*trials / 100),
	})
	all.showTime("unchanged code")
}

// besideHog keeps every core busy during work.
func (b *bench) besideHog(work func()) {
	for range runtime.NumCPU() {
		ctx, stop := context.WithCancel(b.ctx)
		defer stop()
		// The loop ends by itself if this program is killed.
		hog := exec.CommandContext(ctx, "sh", "-c", "while kill -0 $PPID; do :; done")
		check(hog.Start())
		defer func() {
			stop()
			_ = hog.Wait() // it was killed
		}()
	}
	work()
}

// A tally sums up outcomes.
type tally struct {
	wrong int
	times []time.Duration
}

func (t *tally) add(o outcome) {
	if t.times = append(t.times, o.took()); !o.right() {
		t.wrong++
	}
}

func (t *tally) showTime(of string) {
	slices.Sort(t.times)
	fmt.Printf("| Median from dispatch to verdict, for %s | %.1f s | | | | |\n", of, t.times[len(t.times)/2].Seconds())
}

// showOutcome prints a row, with the trial's own words if its verdict is wrong.
func showOutcome(o outcome) {
	var kinds, words []string
	for _, f := range o.trial.Findings {
		kinds, words = append(kinds, string(f.Kind)), append(words, f.String())
	}
	slices.Sort(kinds)
	verdict := "met"
	if !o.right() {
		verdict = "**missed** " + cmp.Or(strings.Join(words, "; "), o.trial.Reason)
		verdict = strings.ReplaceAll(strings.Join(strings.Fields(verdict), " "), "|", `\|`)
	}
	fmt.Printf("| %s | %s (%s) in %.1f s | | | %s | %s |\n", o.name(), o.trial.State,
		cmp.Or(strings.Join(slices.Compact(kinds), ", "), "no finding"), o.took().Seconds(),
		cmp.Or(string(o.fault), "passed"), verdict)
}
