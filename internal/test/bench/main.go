// Command bench measures the built binary against its goals, and against Serf, etcd, nginx and Caddy
// in the same run. docs/performance.md has its figures.
//
//	go run ./internal/test/bench [-rounds N] [-soak DURATION] [NAME...]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld"
)

// A bench is one run.
type bench struct {
	ctx     context.Context
	dir     string
	bwaa    string
	self    string
	rounds  int
	soakFor time.Duration
	missed  int
}

type benchmark struct {
	name string
	run  func(*bench)
}

var benchmarks = []benchmark{
	{"rollback", (*bench).rollback},
	{"try", (*bench).try},
	{"footprint", (*bench).footprint},
	{"gossip-25", func(b *bench) { b.gossip(25) }},
	{"gossip-100", func(b *bench) { b.gossip(100) }},
	{"liveness", (*bench).liveness},
	{"failover", (*bench).failover},
	{"takeover", (*bench).takeover},
	{"webhook", (*bench).webhook},
	{"crowd", (*bench).crowd},
	{"scale", (*bench).scale},
	{"chat", (*bench).chat},
	{"fleet", (*bench).fleet},
	{"door", (*bench).door},
	{"shadow", (*bench).shadow},
	{"soak", (*bench).soak}, // only by name
	{"verdicts", (*bench).verdicts},
	{"false-alarms", (*bench).falseAlarms},
	{"growth", (*bench).growth},
	{"growth-repo", (*bench).growthOfRepo},
	{"growth-files", (*bench).growthOfFiles},
	{"growth-state", (*bench).growthOfState},
	{"growth-pulls", (*bench).growthOfPulls},
	{"growth-output", (*bench).growthOfOutput},
}

// onlyByName take too long for a run of everything.
var onlyByName = []string{
	"soak", "verdicts", "false-alarms",
	"growth", "growth-repo", "growth-files", "growth-state", "growth-pulls", "growth-output",
}

// parts are what this program plays when a node starts it.
var parts = map[string]func(){
	"be-the-bot": beTheBot, "be-the-backend": beTheBackend, "be-the-singleton": beTheSingleton,
	"be-the-build": beTheBuild, "be-the-printer": beThePrinter,
}

func main() {
	if len(os.Args) == 2 && parts[os.Args[1]] != nil {
		parts[os.Args[1]]()
		return
	}
	b := &bench{}
	flag.IntVar(&b.rounds, "rounds", 7, "measurements for each figure, of which the median is shown")
	flag.DurationVar(&b.soakFor, "soak", 30*time.Minute, "how long the soak lasts, from 2m")
	flag.Parse()
	if err := b.run(flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// A failure ends the run by a panic, so that every deferred clean-up happens.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func (b *bench) run(names []string) (err error) {
	defer func() {
		r := recover()
		if f, ok := r.(failure); ok {
			err = f.error
		} else if r != nil {
			panic(r)
		}
	}()
	for _, name := range names {
		if !slices.ContainsFunc(benchmarks, func(m benchmark) bool { return m.name == name }) {
			return fmt.Errorf("there is no benchmark %q", name)
		}
	}
	if b.rounds < 1 || b.soakFor < 2*time.Minute {
		return errors.New("-rounds is at least 1, and -soak at least 2m")
	}
	var stop context.CancelFunc
	b.ctx, stop = signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	b.dir, b.self = must(os.MkdirTemp("", "bwaa-bench-")), must(os.Executable())
	defer os.RemoveAll(b.dir)
	b.bwaa = filepath.Join(b.dir, "bwaa")
	build := exec.CommandContext(b.ctx, "go", "build", "-o", b.bwaa, "github.com/bwaa-net/bwaa/cmd/bwaa")
	build.Env = append(os.Environ(), "CGO_ENABLED=0") // as the packages are built
	execute(build)
	fmt.Println("| Measure | bwaa | Beside it | Ratio | Goal | |\n|---|---|---|---|---|---|")
	for _, m := range benchmarks {
		if len(names) == 0 && !slices.Contains(onlyByName, m.name) || slices.Contains(names, m.name) {
			m.run(b)
		}
	}
	if b.missed > 0 {
		return fmt.Errorf("%d goals were missed", b.missed)
	}
	return nil
}

func execute(cmd *exec.Cmd) {
	if out, err := cmd.CombinedOutput(); err != nil {
		check(fmt.Errorf("%v: %w\n%s", cmd.Args, err, out))
	}
}

// A figure is a measurement and the most that it may be. Beside is 0 if it has no peer.
type figure struct {
	what, unit    string
	value, beside float64
	peer, goal    string
	limit         float64
}

func (b *bench) show(f figure) {
	beside, ratio, verdict := "", "", "met"
	if f.beside > 0 {
		beside, ratio = fmt.Sprintf("%s %.4g %s", f.peer, f.beside, f.unit), fmt.Sprintf("%.3g", f.value/f.beside)
	}
	if f.value > f.limit {
		verdict = "**missed**"
		b.missed++
	}
	fmt.Printf("| %s | %.4g %s | %s | %s | %s | %s |\n", f.what, f.value, f.unit, beside, ratio, f.goal, verdict)
}

// median returns the median of b.rounds measurements, in milliseconds.
func (b *bench) median(measure func() time.Duration) float64 {
	var times []time.Duration
	for range b.rounds {
		times = append(times, measure())
	}
	slices.Sort(times)
	return float64(times[len(times)/2].Round(100*time.Microsecond)) / float64(time.Millisecond)
}

// await looks every millisecond until something holds, and returns when it first did.
func (b *bench) await(what string, holds func() bool) time.Time {
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(time.Millisecond) {
		if check(b.ctx.Err()); time.Now().After(deadline) {
			check(errors.New("it never came true that " + what))
		}
	}
	return time.Now()
}

// world returns a botworld whose repository has one commit, and the function that ends it.
func (b *bench) world(files botworld.Files) (*botworld.World, func()) {
	w := must(botworld.New(b.bwaa))
	must(w.Origin.Push("The bot", files))
	return w, func() { check(w.Close()) }
}
