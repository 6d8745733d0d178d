// Package check grades the services of a running bot.
package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/check/ircprobe"
	"github.com/bwaa-net/bwaa/internal/host/launch"
	"github.com/bwaa-net/bwaa/internal/host/resource"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// A Checker runs the checks of one copy of the bot.
type Checker struct {
	Config   *config.Config
	Launcher *launch.Launcher
	Sloth    *sloth.Delay
	Instance launch.Instance
	// Probed is set while the HTTP and TCP checks are also compared with a baseline's. Whether they fail
	// more often is then for that to say, so here they get more chances.
	Probed bool
}

// Of returns the checker for another copy.
func (c Checker) Of(in launch.Instance) *Checker {
	c.Instance = in
	return &c
}

// Pulse runs the first check of each required service, once.
func (c *Checker) Pulse(ctx context.Context) Round { return c.round(ctx, false, io.Discard) }

// Grade runs every check, with a second chance. What their commands print goes to out.
func (c *Checker) Grade(ctx context.Context, out io.Writer) Round { return c.round(ctx, true, out) }

// round checks the services side by side.
func (c *Checker) round(ctx context.Context, thorough bool, out io.Writer) Round {
	r := newRound(c.services())
	var mu sync.Mutex
	var all sync.WaitGroup
	for name, service := range c.services() {
		if !thorough && service.Optional {
			continue
		}
		all.Go(func() {
			reading, symptom := c.gradeService(ctx, service, thorough, out)
			first := reading.Grade
			for tries := 1; thorough && symptom != nil && tries < c.chances(service, reading.Grade); tries++ {
				reading, symptom = c.gradeService(ctx, service, thorough, out)
			}
			mu.Lock()
			defer mu.Unlock()
			if symptom == nil && first != netcache.Operational && c.chances(service, first) == usualChances {
				r.stumbles[name] = Stumbles{Grade: first, Times: 1}
			}
			r.readings[name] = reading
			if symptom != nil {
				r.symptoms[name] = symptom.Error()
			}
			if neverRan(symptom) {
				r.Unchecked = fmt.Errorf("this host cannot check %s: %w", name, symptom)
			}
		})
	}
	all.Wait()
	return r
}

const usualChances, probedChances = 2, 6

// chances returns how often to try the check whose failure gives a service that grade.
func (c *Checker) chances(s config.Service, grade netcache.Grade) int {
	check := cmp.Or(s.Core, s.Full)
	if grade == netcache.Core {
		check = s.Full
	}
	if c.Probed && c.comparable(check) {
		return probedChances
	}
	return usualChances
}

func (c *Checker) gradeService(
	ctx context.Context, s config.Service, thorough bool, out io.Writer,
) (_ netcache.Reading, symptom error) {
	if s.Optional {
		c.awaitLog(ctx, cmp.Or(s.Core, s.Full))
	}
	start, grade := time.Now(), netcache.Operational
	if err := c.probe(ctx, cmp.Or(s.Core, s.Full), out); err != nil {
		grade, symptom = netcache.Down, fmt.Errorf("its core check %w", err)
	} else if thorough && s.Core != nil && s.Full != nil {
		c.awaitLog(ctx, s.Full)
		if err := c.probe(ctx, s.Full, out); err != nil {
			grade, symptom = netcache.Core, fmt.Errorf("its full check %w", err)
		}
	}
	latency := time.Since(start).Round(10 * time.Microsecond)
	return netcache.Reading{Grade: grade, Latency: netcache.Duration(latency)}, symptom
}

// neverRan reports whether a check failed on the node's side, which says nothing of the bot.
func neverRan(err error) bool {
	exit, exited := errors.AsType[*supervisor.ExitError](err)
	return exited && (exit.Setup != "" || exit.Stopped) || resource.Errno(err) || errors.Is(err, ircprobe.ErrBlind)
}

// AwaitStart polls until every required service has its core. It returns the last
// round, in which some are down if trial.start_timeout ran out.
func (c *Checker) AwaitStart(ctx context.Context) (Round, error) {
	return c.FollowStart(ctx, func(error) {})
}

// FollowStart is AwaitStart, which tells after each round why the bot is not up yet.
func (c *Checker) FollowStart(ctx context.Context, notYet func(error)) (Round, error) {
	start, held := time.Now(), c.Launcher.HeldUp()
	for {
		began := time.Now()
		r := c.Pulse(ctx)
		if ctx.Err() != nil {
			return r, context.Cause(ctx)
		}
		// Sloth does not count against the timeout. A bot that only ever makes requests
		// would never reach it, so the allowance is that of ten of them.
		delay, _ := c.Sloth.Get()
		elapsed := time.Since(start) - min(c.Launcher.HeldUp()-held, 10*delay)
		if r.Down() == nil || elapsed >= c.Config.Trial.StartTimeout {
			return r, nil
		}
		notYet(r.Down())
		retry.Sleep(ctx, min(max(5*time.Millisecond, elapsed/30, time.Since(began)), time.Second))
	}
}

// Soak watches a started bot for the given time, or until a required service goes down.
func (c *Checker) Soak(ctx context.Context, length time.Duration, out io.Writer) (Round, error) {
	end := time.Now().Add(length)
	pause := min(max(length/10, 250*time.Millisecond), 5*time.Second)
	var rounds []Round
	for {
		last := !time.Now().Before(end)
		r := c.Grade(ctx, out)
		if err := cmp.Or(context.Cause(ctx), r.Unchecked); err != nil {
			return summarize(append(rounds, r)[:max(1, len(rounds))]), err // the last was cut short
		}
		rounds = append(rounds, r)
		if down := r.Down() != nil; last || down {
			return summarize(rounds), nil //nolint:nilerr // a service that is down is a result
		}
		retry.Sleep(ctx, min(pause, time.Until(end)))
	}
}

// AllDown is the round of a bot that is not running.
func (c *Checker) AllDown() Round {
	r := newRound(c.services())
	for name := range r.services {
		r.readings[name] = netcache.Reading{Grade: netcache.Down}
	}
	return r
}
