package host

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/host/build"
	"github.com/bwaa-net/bwaa/internal/host/check"
	"github.com/bwaa-net/bwaa/internal/host/evidence/replay"
	"github.com/bwaa-net/bwaa/internal/host/evidence/sample"
	"github.com/bwaa-net/bwaa/internal/host/resource"
	"github.com/bwaa-net/bwaa/internal/host/runner"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	// liveSoak bounds the soak of code that goes live after its shadow has had the whole of one.
	liveSoak = 3 * time.Second
	// longestBefore bounds how long a baseline is watched by itself.
	longestBefore = 15 * time.Second
)

// errUnrun ends a trial in shadow mode of a bot that may not run twice.
var errUnrun = errors.New("it was built but not run, since the bot may not run twice")

// A comparison is the part of a trial that holds the candidate against the code that it would replace.
// The nil comparison, which is every other attempt's, does nothing.
type comparison struct {
	*attempt
	stranger bool

	session  *replay.Session // nil until there is a baseline
	finished bool
	baseline check.Round
	blanker  *sample.Blanker
	shadowed bool // a shadow of the candidate was started
}

func (c *comparison) ranCode() bool { return c != nil && c.shadowed }

// begin does what comes before the candidate goes live, and reports whether it is to.
func (c *comparison) begin(
	ctx context.Context, state *build.StateCopy, guard *resource.Guard,
) (goLive bool, err error) {
	if c == nil {
		return true, nil
	}
	cfg := c.kit.Config
	c.result.Checked = c.checked(replay.Result{})
	switch {
	case c.shadowOnly && !cfg.Bot.Overlaps() && len(cfg.Trial.Env) == 0:
		c.result.Checked = &netcache.Checked{Summary: "only the merge and the build", Advice: unrunAdvice}
		return false, errUnrun
	case c.shadowOnly || cfg.Bot.Overlaps() && c.soak > 0:
		err = c.inShadow(ctx, state, guard)
		if !errors.Is(err, errNoBaseline) || c.shadowOnly {
			c.soak = min(c.soak, liveSoak)
			return err == nil && len(c.result.Findings) == 0 && !c.shadowOnly, err
		}
		c.host.opts.Log.Warn("the trial goes on without shadows", "reason", err)
	}
	c.watchLive(ctx)
	return true, nil
}

// watchLive takes the live bot for the baseline, just before the switch.
func (c *comparison) watchLive(ctx context.Context) {
	status, _ := c.host.Status()
	bot := c.host.liveBot()
	if c.soak == 0 || bot == nil || !status.Healthy {
		return
	}
	checker := c.kit.Checker.Of(bot.Instance)
	requests := slices.DeleteFunc(ownRequests(ctx, checker), func(r replay.Request) bool {
		return r.Method != "" && r.Method != http.MethodGet && r.Method != http.MethodHead // it has the real state
	})
	c.open(requests)
	c.watchBefore(ctx, bot, len(requests) > 0)
}

func (c *comparison) watchBefore(ctx context.Context, baseline *runner.Bot, asked bool) {
	length := min(c.soak, longestBefore)
	if !asked {
		length /= 2 // only its log and its use of the host are to be seen
	}
	c.host.opts.Log.Info("watching the baseline", "head", baseline.Head.Short(), "for", length)
	c.session.Before(ctx, baseline.Subject(), length)
}

func (c *comparison) open(requests []replay.Request) {
	trial := c.kit.Config.Trial
	opts := replay.Options{
		Requests: requests, Rate: trial.Rate, Soak: c.soak, Longest: trial.Timeout / 3,
		Tolerance: trial.Tolerance, Blanker: c.blanker,
	}
	if live := c.host.liveBot(); live != nil {
		opts.Known = live.Errors
	}
	c.session = replay.New(opts)
}

// after returns the observer of a candidate whose baseline has been watched before it, or nil.
func (c *comparison) after(candidate *runner.Bot) observer {
	if c == nil || c.session == nil || c.finished {
		return nil
	}
	return func(ctx context.Context) []netcache.Finding {
		c.session.After(ctx, candidate.Subject())
		return c.finish()
	}
}

// finish puts the evidence in the result, and returns the findings.
func (c *comparison) finish() []netcache.Finding {
	found := c.session.Result()
	c.finished, c.result.Evidence, c.result.Checked = true, found.Evidence, c.checked(found)
	return found.Findings
}
