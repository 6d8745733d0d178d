package trial

import (
	"context"
	"io"
	"math"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/retry"
	"github.com/bwaa-net/bwaa/internal/supervisor"
	"github.com/bwaa-net/bwaa/netcache"
)

// whileRunning returns a context that also ends with the bot, and says why.
func whileRunning(ctx context.Context, bot *supervisor.Process) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		select {
		case <-bot.Done():
			cancel(blame("the bot", bot.Err()))
		case <-ctx.Done():
		}
	}()
	return ctx, func() { cancel(nil) }
}

// awaitStart polls until every required service has its core. It returns the last
// round, in which some are down if trial.start_timeout ran out.
func (h *Host) awaitStart(ctx context.Context, in install) (round, error) {
	start, held := time.Now(), h.heldUp()
	for {
		began := time.Now()
		r := h.grade(ctx, in, pulse, io.Discard)
		if ctx.Err() != nil {
			return r, context.Cause(ctx)
		}
		// Sloth does not count against the timeout. A bot that only ever makes requests
		// would never reach it, so the allowance is that of ten of them.
		delay, _ := h.opts.Sloth.Get()
		elapsed := time.Since(start) - min(h.heldUp()-held, 10*delay)
		if r.down(h.cfg.Bot.Services) == nil || elapsed >= h.cfg.Trial.StartTimeout {
			return r, nil
		}
		retry.Sleep(ctx, min(max(5*time.Millisecond, elapsed/30, time.Since(began)), time.Second))
	}
}

func (h *Host) heldUp() time.Duration {
	if h.proxy == nil {
		return 0
	}
	return h.proxy.Waited()
}

// soak watches a started bot for trial.soak, or until a required service goes down.
func (h *Host) soak(ctx context.Context, in install, out io.Writer) (round, error) {
	end := time.Now().Add(h.cfg.Trial.Soak)
	pause := min(max(h.cfg.Trial.Soak/10, 250*time.Millisecond), 5*time.Second)
	var rounds []round
	for {
		last := !time.Now().Before(end)
		r := h.grade(ctx, in, thorough, out)
		if ctx.Err() != nil {
			return summarize(rounds), context.Cause(ctx)
		}
		if rounds = append(rounds, r); last || r.down(h.cfg.Bot.Services) != nil {
			return summarize(rounds), nil //nolint:nilerr // a service that is down is a grade
		}
		retry.Sleep(ctx, min(pause, time.Until(end)))
	}
}

// summarize grades each service by how it ended, or by its worst relapse: warming up
// is forgiven, and flapping is not. The latency is the median.
func summarize(rounds []round) round {
	sum := round{map[string]netcache.Reading{}, map[string]string{}}
	if len(rounds) == 0 {
		return sum
	}
	last := rounds[len(rounds)-1]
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
			latencies = append(latencies, r.readings[name].Latency)
		}
		slices.Sort(latencies)
		sum.readings[name] = netcache.Reading{Grade: worst.readings[name].Grade, Latency: latencies[len(latencies)/2]}
		sum.symptoms[name] = worst.symptoms[name]
	}
	return sum
}

// A meter measures a bot's CPU from one moment on.
type meter struct {
	bot   *supervisor.Process
	since time.Time
	cpu   time.Duration
}

func startMeter(bot *supervisor.Process) meter { return meter{bot, time.Now(), bot.Usage().CPU} }

func (m meter) vitals(r round) *netcache.Vitals {
	v := &netcache.Vitals{Services: r.readings}
	if m.bot != nil {
		now := m.bot.Usage()
		v.Memory = now.Memory
		v.CPU = math.Round(1000*max(0, now.CPU-m.cpu).Seconds()/time.Since(m.since).Seconds()) / 1000
	}
	return v
}

// allDown is the round of a bot that is not running.
func (h *Host) allDown() round {
	r := round{map[string]netcache.Reading{}, map[string]string{}}
	for name := range h.cfg.Bot.Services {
		r.readings[name] = netcache.Reading{Grade: netcache.Down}
	}
	return r
}
