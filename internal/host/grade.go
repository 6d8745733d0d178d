package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/check"
	"github.com/bwaa-net/bwaa/internal/host/evidence/judge"
	"github.com/bwaa-net/bwaa/internal/host/fault"
	"github.com/bwaa-net/bwaa/internal/host/runner"
	"github.com/bwaa-net/bwaa/netcache"
)

// lastWords is how long a bot whose service has gone down gets to end, which is the better reason.
const lastWords = 100 * time.Millisecond

// errFound cuts a soak short.
var errFound = errors.New("there is a finding")

// An observer gathers evidence on a bot while it soaks. It returns the findings once it has seen enough.
type observer func(context.Context) []netcache.Finding

// grade soaks a new bot, if it has come up, and gives the verdict. Observe may be nil.
func (a *attempt) grade(ctx context.Context, bot *runner.Bot, up bool, observe observer) error {
	ctx, cancel := runner.WhileRunning(ctx, bot)
	defer cancel()
	meter, soak := check.StartMeter(bot.Process), a.soak
	if up {
		a.host.opts.Log.Info("soaking", "head", a.install.Head.Short(), "for", soak)
	} else {
		soak, observe = 0, nil // one round, for the other services and the checks' own words
	}
	round, findings, err := a.soakAndObserve(ctx, bot, soak, observe)
	if troubled := round.Down() != nil || len(findings) > 0; err == nil && troubled && !retry.Sleep(ctx, lastWords) {
		err = context.Cause(ctx)
	}
	if err != nil {
		return err
	}
	a.record(meter.Vitals(round))
	if a.comparison != nil {
		findings = append(findings, round.Flaky(a.comparison.baseline)...)
	}
	return a.giveVerdict(round, findings[:min(len(findings), netcache.MaxFindings)], up)
}

// soakAndObserve runs the checks and the observer side by side. Bad news from either ends the other.
func (a *attempt) soakAndObserve(
	ctx context.Context, bot *runner.Bot, soak time.Duration, observe observer,
) (round check.Round, findings []netcache.Finding, err error) {
	checker := a.kit.Checker.Of(bot.Instance)
	both, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var observing sync.WaitGroup
	if observe != nil {
		checker.Probed = a.kit.Config.Trial.Rate > 0
		observing.Go(func() {
			if findings = observe(both); len(findings) > 0 {
				stop(errFound)
			}
		})
	}
	switch round, err = checker.Soak(both, soak, a.out); {
	case errors.Is(err, errFound):
		round, err = checker.Grade(ctx, a.out), nil
	case err != nil || round.Down() != nil:
		stop(nil)
	}
	observing.Wait()
	return round, findings, cmp.Or(context.Cause(ctx), err)
}

func (a *attempt) giveVerdict(round check.Round, findings []netcache.Finding, up bool) error {
	cfg := a.kit.Config
	state, reason := round.Verdict(a.result.Before)
	if !up && state.Good() && a.swap.overlap { // it came up just too late to be given any request
		state, reason = netcache.Failed, "the bot was not up yet"
	}
	if !up && !state.Good() {
		reason = fmt.Sprintf("after trial.start_timeout (%v), %s", cfg.Trial.StartTimeout, reason)
	}
	switch short := ownPolicy(cfg).Shortfall(a.result.Services); {
	case state == netcache.Failed:
		return fault.Codef("%s", reason)
	case state == netcache.Inconclusive:
		return errors.New(reason)
	case a.ownRules && short != "":
		return fault.Codef("%s", short)
	}
	if len(findings) > 0 {
		var reasons []string
		for _, f := range findings {
			reasons = append(reasons, f.String())
		}
		state, reason = judge.Verdict(findings), strings.TrimSuffix(strings.Join(append(reasons, reason), "; "), "; ")
	}
	if len(findings) > 0 && a.ownRules { // an upgrade either stands or fails
		return fault.Codef("%s; if that is meant, run bwaa upgrade %s on this host", reason, a.install.Head.Short())
	}
	a.result.State, a.result.Reason, a.result.Findings = state, reason, findings
	return nil
}

func (a *attempt) record(after *netcache.Vitals) {
	a.result.After, a.result.Services = after, after.Grades()
}

// ownPolicy is the part of the upgrade policy that this host's own checks can answer.
func ownPolicy(cfg *config.Config) config.Upgrade {
	known := func(names []string) []string {
		return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
			_, ok := cfg.Bot.Services[name]
			return !ok
		})
	}
	return config.Upgrade{Operational: known(cfg.Upgrade.Operational), Core: known(cfg.Upgrade.Core)}
}
