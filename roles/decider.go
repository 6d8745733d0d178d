package roles

import (
	"context"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/trial"
)

// A decider says which commits its bot is willing to move to.
type decider struct {
	common
	deputy bool
}

// run applies this bot's upgrade policy to each result that reaches it, and puts its
// decisions on record. The clerk's waves move only the willing.
func (d *decider) run(ctx context.Context) {
	backoff := retry.Backoff{Min: 50 * time.Millisecond, Max: d.self.Config.Network.FailAfter}
	for ctx.Err() == nil {
		var fresh []netcache.Decision
		v := d.self.Look(func(v *member.View, s *netcache.State) {
			if v.Role() == netcache.New || !v.Self.SameRelease(v.Host.Release) {
				return
			}
			for _, offer := range d.offers(v, s) {
				if decision := trial.Decide(d.self.Config.Upgrade, v.Host, offer); !s.Decided(d.self.Addr, decision) {
					fresh = append(fresh, decision)
				}
			}
		})
		if len(fresh) == 0 {
			v.Wait(ctx)
		} else if err := protocol.Ask(ctx, d.router, protocol.Judge, fresh); err != nil {
			backoff.Wait(ctx) // the warning about the clerk says why
		} else {
			backoff.Reset()
		}
	}
}

// offers lists the commits that the bot could move to. They are few enough for all its
// decisions on them to stay on record.
func (d *decider) offers(v *member.View, s *netcache.State) []trial.Offer {
	results := slices.DeleteFunc(s.Adoptable(v.Host.Release), func(t *netcache.Trial) bool {
		return !t.State.Good() && !t.State.Bad()
	})
	var offers []trial.Offer
	seen := map[netcache.Head]bool{}
	for _, t := range slices.Backward(results) {
		superseded := seen[t.To]
		seen[t.To] = true
		// A degraded verdict may meet the policy, but findings leave nothing to decide until they are accepted.
		if held := t.Held() && t.State.Good(); !held && !superseded && len(offers) < netcache.MaxDecisions/2 {
			offers = append(offers, trial.Offer{
				Head: t.To, Trial: t.ID, Verdict: t.State, Services: t.Services,
				Stranger: t.Stranger, Trusted: s.Trusted(d.self.Addr) || d.deputy,
			})
		}
	}
	if r := s.Network.Rollout; s.Trails(v.Host.Release) {
		behind, _ := s.Behind(v.Host.Home)
		offer := trial.Offer{
			Head: r.Target, Merged: true, Trial: r.Trial, Services: r.Services, Unrelated: behind == netcache.Unrelated,
		}
		if t := s.Trials[r.Trial]; t != nil {
			offer.Verdict = t.State
		}
		offers = append(offers, offer)
	}
	return offers
}
