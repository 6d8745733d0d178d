package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/netcache"
)

// trialConfig lifts GitHub's limits, and leaves the tolerances at their defaults.
const trialConfig = `github: {writes: {gap: 0s, per_minute: 5000, per_hour: 100000}}
bot:
  run: %s
  env: {IRC_SERVER: %q, MARKS: %q}
  writable: [%[3]q]
trial: {soak: %s, sloth: 1ms}
`

// A trialNetwork is a clerk and a tester that run one service, and try one change at a time.
type trialNetwork struct {
	*bench
	service       *service
	world         *botworld.World
	clerk, tester *botworld.Node
	marks         string // the folder that the service may write to
	opened        int
}

// An outcome is a change and its trial.
type outcome struct {
	change
	trial netcache.Trial
}

func (o outcome) right() bool { return o.judgedRightly(o.trial.Result) }

// took is the time from dispatch to verdict.
func (o outcome) took() time.Duration { return o.trial.Finished.Sub(o.trial.Started) }

// withNetwork starts a service's network, and ends it after use. Only a service with a door can take the mode.
func (b *bench) withNetwork(s *service, mode string, use func(*trialNetwork)) {
	w, end := b.world(s.files())
	defer end()
	w.GitHub.SetLimits(mockgithub.Limits{Requests: 1_000_000, WritesPerMinute: 5000, WritesPerHour: 100_000})
	n := &trialNetwork{bench: b, service: s, world: w, marks: must(os.MkdirTemp(b.dir, "marks-"))}
	spec := botworld.NodeSpec{Layers: []string{
		fmt.Sprintf(trialConfig, s.command(), must(w.ServeIRC()), n.marks, *trialSoak), s.config,
	}}
	if s.hasDoor() {
		spec.Final = "trial: {mode: " + mode + "}"
	}
	n.clerk, n.tester = b.start(w, spec), b.start(w, spec)
	w.Deliver(n.clerk)
	if s.hasDoor() {
		n.browse()
	}
	use(n)
}

// browse is the users whose requests the clerk's door samples. The tester has none.
func (n *trialNetwork) browse() {
	get := func(path string) {
		check(n.ctx.Err())
		check(n.within(time.Minute, func() error {
			resp, err := client.Get(fmt.Sprint("http://127.0.0.1:", n.clerk.BotPort, path))
			if err != nil {
				return err
			}
			defer resp.Body.Close()
			_, err = io.Copy(io.Discard, resp.Body)
			return err
		}))
	}
	for visit := 1; visit <= 55; visit++ { // the last few ask for items that do not exist
		get(fmt.Sprint("/items?page=", 1+visit%3))
		get(fmt.Sprint("/items/", visit))
		get("/recommendations")
		if visit == 30 {
			get("/reports/stock")
		}
	}
}

func (n *trialNetwork) within(limit time.Duration, holds func() error) error {
	ctx, cancel := context.WithTimeout(n.ctx, limit)
	defer cancel()
	err := botworld.Await(ctx, holds)
	check(n.ctx.Err())
	return err
}

// judge opens a pull request, and closes it after its first verdict.
func (n *trialNetwork) judge(c change) outcome {
	base := must(n.world.Origin.Tip())
	check(n.within(2*time.Minute, func() error {
		page, err := n.tester.Netinit(n.ctx)
		if err == nil && (page.Head != base || !page.Healthy) {
			err = fmt.Errorf("%s: the tester is not back on a healthy base", c.name())
		}
		return err
	}))
	n.opened++
	files := must(c.files())
	files["README"] = fmt.Sprintln("Change", n.opened) // no two trees are the same, so no verdict is reused
	ref := must(n.world.OpenPull(botworld.Change{Title: c.title, Files: files}))
	defer n.world.GitHub.Close(ref.PR, true)
	o := outcome{change: c}
	check(n.within(5*time.Minute+*trialSoak, func() error {
		page, err := n.clerk.Netcache(n.ctx)
		for _, t := range page.Trials {
			if t.Ref() == ref && t.State.Done() {
				o.trial = t
				return nil
			}
		}
		return errors.Join(fmt.Errorf("%s got no verdict", c.name()), err)
	}))
	return o
}

// listened returns when timedFault last began to listen.
func (n *trialNetwork) listened() time.Time {
	return n.stamp(filepath.Join(filepath.Base(n.marks), "listening"))
}

// judgeAll tries changes in several networks at once. It calls report for one outcome at a time.
func (b *bench) judgeAll(changes []change, mode string, report func(outcome)) {
	waiting := map[*service]chan change{}
	for _, s := range services {
		waiting[s] = make(chan change, len(changes))
	}
	for _, c := range changes {
		waiting[c.service] <- c
	}
	for _, queue := range waiting {
		close(queue)
	}
	var reporting sync.Mutex
	b.sideBySide(*parallel, func(b *bench) {
		for _, s := range services {
			c, more := <-waiting[s]
			if !more {
				continue
			}
			b.withNetwork(s, mode, func(n *trialNetwork) {
				for ; more; c, more = <-waiting[s] {
					o := n.judge(c)
					reporting.Lock()
					report(o)
					reporting.Unlock()
				}
			})
		}
	})
}

// sideBySide runs work several times at once. The first failure stops the rest, and is raised once all
// have cleaned up.
func (b *bench) sideBySide(count int, work func(*bench)) {
	ctx, cancel := context.WithCancelCause(b.ctx)
	defer cancel(nil)
	shared := *b
	shared.ctx = ctx
	var workers sync.WaitGroup
	for range count {
		workers.Go(func() {
			defer func() {
				if r := recover(); r != nil {
					cancel(fmt.Errorf("%v", r))
				}
			}()
			work(&shared)
		})
	}
	workers.Wait()
	check(context.Cause(ctx))
}
