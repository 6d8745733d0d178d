package roles

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/behavior"
	"github.com/bwaa-net/bwaa/internal/cluster/discovery"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Council replicates the clerk's office among the deputies. It is a *council.Council.
type Council interface {
	Founded() bool
	Found() error
	Dissolve() error
	Voters() []netcache.Key
	Lead(ctx context.Context, seed func() netcache.Snapshot) (term context.Context, _ netcache.Snapshot, _ error)
	Replicate(netcache.Update) error
	Seat(present, absent []peer.Target, probe func(peer.Target) error) error
}

// A deputy lives as a member, and as the clerk whenever the council elects it.
type deputy struct {
	common
	clerk *clerk
	seat  *seat
}

func (d *deputy) run(ctx context.Context, wouldBeClerk bool) error {
	if !d.seat.awaitStore(ctx) {
		return nil
	}
	founder, err := d.foundCouncil(ctx, wouldBeClerk)
	if err != nil {
		return err
	}
	return together(ctx, d.serveTerms, d.seat.earn, func(ctx context.Context) error {
		for v := d.self.Look(nil); founder && !v.Office && v.Wait(ctx); {
			v = d.self.Look(nil) // it has nobody to check in with
		}
		return d.clerk.joiner.stayListed(ctx)
	})
}

// foundCouncil has the configured clerk start the council, from its own cache, unless the
// network already has one. It may have, if this host has lost its disk.
func (d *deputy) foundCouncil(ctx context.Context, wouldBeClerk bool) (founded bool, _ error) {
	if !wouldBeClerk || d.seat.council.Founded() {
		return false, nil
	}
	if vacant, err := d.awaitVacancy(ctx); !vacant {
		return false, err
	}
	if live, err := d.clerk.finder.JoinLiveClerk(ctx); live || err != nil {
		return false, err
	}
	if err := d.bot.Perform(ctx, netcache.Clerk, behavior.Netinit, ""); err != nil {
		return false, err
	}
	d.clerk.registrar.recoverRanks(ctx)
	return true, d.seat.council.Found()
}

// awaitVacancy reports whether the deputies have no council. Silence is enough only for a
// node that has never known one. After a restore from a backup, the others may just be down.
func (d *deputy) awaitVacancy(ctx context.Context) (bool, error) {
	defer d.self.Health.Clear("founding")
	var hadCouncil bool
	d.self.Cache.View(func(s *netcache.State) { hadCouncil = len(s.Network.Settings.Deputies) > 0 })
	for {
		answers := d.clerk.finder.AskDeputies(ctx)
		switch {
		case slices.ContainsFunc(answers, func(a discovery.DeputyAnswer) bool { return a.Council }):
			return false, nil
		case !hadCouncil || len(answers) == len(d.self.Config.Network.Deputies)-1:
			return true, nil
		}
		d.self.Health.Warn("founding",
			"this deputy has no Raft log, and waits for the other deputies, whose records may be newer; "+
				"start them, or to go on without them, remove network.deputies")
		if !retry.Sleep(ctx, d.self.Config.Network.FailAfter/3) {
			return false, ctx.Err()
		}
	}
}

func (d *deputy) serveTerms(ctx context.Context) error {
	for ctx.Err() == nil {
		term, state, err := d.seat.council.Lead(ctx, func() (seed netcache.Snapshot) {
			d.self.Cache.View(func(s *netcache.State) { seed = s.Copy() })
			return seed
		})
		if err == nil {
			err = d.serveTerm(term, state)
		}
		if err != nil && ctx.Err() == nil {
			d.self.Log.Warn("this deputy could not act as the clerk", "reason", err)
			retry.Sleep(ctx, d.self.Config.Network.FailAfter/10)
		}
	}
	return nil
}

func (d *deputy) serveTerm(term context.Context, state netcache.Snapshot) error {
	defer d.self.Rise()()
	// Once it trusts only itself, no late news from the last clerk can undo the council's state.
	if err := errors.Join(d.self.Trust(d.self.Target()),
		d.self.Cache.Follow(netcache.News{Snapshot: &state})); err != nil {
		return err
	}
	if err := d.bot.Perform(term, netcache.New, behavior.BecomeClerk, ""); err != nil {
		return err
	}
	return d.clerk.holdOfficeUntilRival(term, d.seatDeputies)
}

// seatDeputies keeps the council's voters in step with network.deputies.
func (d *deputy) seatDeputies(ctx context.Context) error {
	defer d.self.Health.Clear("deputies")
	var agreed []netcache.Key // the voters that every deputy was last seen to have
	for ctx.Err() == nil {
		var present, absent []peer.Target
		var missing []netcache.Addr
		v := d.self.Look(func(_ *member.View, s *netcache.State) {
			for _, addr := range d.self.Config.Network.Deputies {
				b := s.Bots[addr]
				if b != nil && b.Deputy && !b.Parked() { // one that was a tester is recalled first
					present = append(present, member.TargetOf(b))
					continue
				}
				if missing = append(missing, addr); b == nil && s.Former[addr] != nil {
					absent = append(absent, member.TargetOf(&s.Former[addr].Bot))
				}
			}
		})
		err := d.seat.council.Seat(present, absent, func(deputy peer.Target) error {
			_, pong, err := d.router.Ping(ctx, deputy)
			if pong.Deaf && len(d.seat.voters()) < 2 { // the second seat is part of every majority
				return errors.New("it has only just lost its Raft log")
			}
			return err
		})
		voters, again := d.seat.voters(), d.self.Config.Network.FailAfter
		switch {
		case err != nil:
			d.self.Health.Warn("deputies", "cannot set up failover to the deputies: %v", err)
		case len(voters) < 3:
			d.self.Health.Warn("deputies",
				"the clerk has no failover until these deputies join, with network.deputies set: %v", missing)
		case len(missing) > 0:
			d.self.Health.Warn("deputies", "these deputies are down or out of reach: %v", missing)
		case !slices.Equal(agreed, voters) && !d.allKnowOf(ctx, len(voters)):
			d.self.Health.Warn("deputies",
				"the clerk has no failover until all the deputies have learnt that they may vote")
			again /= 10
		default:
			agreed = voters
			d.self.Health.Clear("deputies")
		}
		v.WaitUntil(ctx, time.After(again))
	}
	return nil
}

// allKnowOf reports whether every other deputy counts that many seats. One that has missed
// the last would refuse that deputy its vote.
func (d *deputy) allKnowOf(ctx context.Context, seats int) bool {
	answers := d.clerk.finder.AskDeputies(ctx)
	return len(answers) == seats-1 &&
		!slices.ContainsFunc(answers, func(a discovery.DeputyAnswer) bool { return a.Seats != seats })
}
