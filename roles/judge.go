package roles

import (
	"context"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/trial"
)

// judge applies this bot's upgrade policy to each result that reaches it, and puts its
// decisions on record. The clerk's waves move only the willing.
func (n *Node) judge(ctx context.Context) {
	backoff := retry.Backoff{Min: 50 * time.Millisecond, Max: n.cfg.Network.FailAfter}
	for ctx.Err() == nil {
		var fresh []netcache.Decision
		v := n.look(func(v *view, s *netcache.State) {
			if v.role() == netcache.New || !v.self.SameRelease(v.host.Release) {
				return
			}
			for _, offer := range n.offers(v, s) {
				if d := trial.Decide(n.cfg.Upgrade, v.host, offer); !s.Decided(n.addr, d) {
					fresh = append(fresh, d)
				}
			}
		})
		if len(fresh) == 0 {
			v.wait(ctx)
		} else if err := ask(ctx, n, opJudge, fresh); err != nil {
			backoff.Wait(ctx) // the warning about the clerk says why
		} else {
			backoff.Reset()
		}
	}
}

// offers lists the commits that the bot could move to. They are few enough for all its
// decisions on them to stay on record.
func (n *Node) offers(v *view, s *netcache.State) []trial.Offer {
	results := slices.DeleteFunc(s.Adoptable(v.host.Release), func(t *netcache.Trial) bool { return !t.State.Good() && !t.State.Bad() })
	var offers []trial.Offer
	for _, t := range slices.Backward(results) {
		superseded := slices.ContainsFunc(offers, func(o trial.Offer) bool { return o.Head == t.To })
		if !superseded && len(offers) < netcache.MaxDecisions/2 {
			offers = append(offers, trial.Offer{Head: t.To, Trial: t.ID, Verdict: t.State, Services: t.Services, Stranger: t.Stranger, Trusted: s.Trusted(n.addr) || n.opts.Council != nil})
		}
	}
	if r := s.Network.Rollout; s.Trails(v.host.Release) {
		behind, _ := s.Behind(v.host.Home)
		offer := trial.Offer{Head: r.Target, Merged: true, Trial: r.Trial, Services: r.Services, Unrelated: behind == netcache.Unrelated}
		if t := s.Trials[r.Trial]; t != nil {
			offer.Verdict = t.State
		}
		offers = append(offers, offer)
	}
	return offers
}
