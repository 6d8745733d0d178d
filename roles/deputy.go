package roles

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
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

// deputise is a deputy's life: a member's, and the clerk's whenever the council elects it.
func (n *Node) deputise(ctx context.Context, wouldBeClerk bool) error {
	if !n.awaitStore(ctx) {
		return nil
	}
	founder, err := n.foundCouncil(ctx, wouldBeClerk)
	if err != nil {
		return err
	}
	return together(ctx, n.serveTerms, n.earnSeat, func(ctx context.Context) error {
		for v := n.look(nil); founder && !v.office && v.wait(ctx); {
			v = n.look(nil) // it has nobody to check in with
		}
		return n.stayListed(ctx)
	})
}

// foundCouncil has the configured clerk start the council, from its own cache, unless the
// network already has one. It may have, if this host has lost its disk.
func (n *Node) foundCouncil(ctx context.Context, wouldBeClerk bool) (founded bool, _ error) {
	if !wouldBeClerk || n.opts.Council.Founded() {
		return false, nil
	}
	if vacant, err := n.awaitVacancy(ctx); !vacant {
		return false, err
	}
	if live, err := n.joinLiveClerk(ctx); live || err != nil {
		return false, err
	}
	if err := n.perform(ctx, netcache.Clerk, netinit, ""); err != nil {
		return false, err
	}
	n.recoverRanks(ctx)
	return true, n.opts.Council.Found()
}

// awaitVacancy reports whether the deputies have no council. Silence is enough only for a
// node that has never known one. After a restore from a backup, the others may just be down.
func (n *Node) awaitVacancy(ctx context.Context) (bool, error) {
	defer n.opts.Health.Clear("founding")
	var hadCouncil bool
	n.cache.View(func(s *netcache.State) { hadCouncil = len(s.Network.Settings.Deputies) > 0 })
	for {
		answers := n.askDeputies(ctx)
		switch {
		case slices.ContainsFunc(answers, func(a deputyAnswer) bool { return a.Council }):
			return false, nil
		case !hadCouncil || len(answers) == len(n.cfg.Network.Deputies)-1:
			return true, nil
		}
		n.opts.Health.Warn("founding", "this deputy has no Raft log, and waits for the others, which may have; to go on without them, remove network.deputies")
		if !retry.Sleep(ctx, n.cfg.Network.FailAfter/3) {
			return false, ctx.Err()
		}
	}
}

type deputyAnswer struct {
	peer.Target
	control.Pong
}

// askDeputies returns how each of the others stands, if it answers.
func (n *Node) askDeputies(ctx context.Context) (answers []deputyAnswer) {
	for _, addr := range n.cfg.Network.Deputies {
		if addr == n.addr {
			continue
		}
		if deputy, pong, err := n.ping(ctx, peer.Target{Addr: addr}); err == nil {
			answers = append(answers, deputyAnswer{deputy, pong})
		}
	}
	return answers
}

func (n *Node) serveTerms(ctx context.Context) error {
	for ctx.Err() == nil {
		term, state, err := n.opts.Council.Lead(ctx, func() (seed netcache.Snapshot) {
			n.cache.View(func(s *netcache.State) { seed = s.Copy() })
			return seed
		})
		if err == nil {
			err = n.serveTerm(term, state)
		}
		if err != nil && ctx.Err() == nil {
			n.opts.Log.Warn("this deputy could not hold the office", "reason", err)
			retry.Sleep(ctx, n.cfg.Network.FailAfter/10)
		}
	}
	return nil
}

func (n *Node) serveTerm(term context.Context, state netcache.Snapshot) error {
	defer n.rise()()
	// Once it trusts only itself, no late news from the last clerk can undo the council's state.
	if err := errors.Join(n.trust(n.asTarget()), n.cache.Follow(netcache.News{Snapshot: &state})); err != nil {
		return err
	}
	if err := n.perform(term, netcache.New, becomeClerk, ""); err != nil {
		return err
	}
	return n.holdOfficeUntilRival(term, n.seatDeputies)
}

// seatDeputies keeps the council's voters in step with network.deputies.
func (n *Node) seatDeputies(ctx context.Context) error {
	defer n.opts.Health.Clear("deputies")
	var agreed []netcache.Key // the voters that every deputy was last seen to have
	for ctx.Err() == nil {
		var present, absent []peer.Target
		var missing []netcache.Addr
		v := n.look(func(_ *view, s *netcache.State) {
			for _, addr := range n.cfg.Network.Deputies {
				b := s.Bots[addr]
				if b != nil && b.Deputy && !b.Parked() { // one that was a tester is recalled first
					present = append(present, targetOf(b))
					continue
				}
				if missing = append(missing, addr); b == nil && s.Former[addr] != nil {
					absent = append(absent, targetOf(&s.Former[addr].Bot))
				}
			}
		})
		err := n.opts.Council.Seat(present, absent, func(deputy peer.Target) error {
			_, pong, err := n.ping(ctx, deputy)
			if pong.Deaf && len(n.voters()) < 2 { // the second seat is part of every majority
				return errors.New("it has only just lost its Raft log")
			}
			return err
		})
		voters, again := n.voters(), n.cfg.Network.FailAfter
		switch {
		case err != nil:
			n.opts.Health.Warn("deputies", "cannot seat the deputies: %v", err)
		case len(voters) < 3:
			n.opts.Health.Warn("deputies", "the office has no failover until these deputies join, with network.deputies set: %v", missing)
		case len(missing) > 0:
			n.opts.Health.Warn("deputies", "these deputies are away: %v", missing)
		case !slices.Equal(agreed, voters) && !n.allKnowOf(ctx, len(voters)):
			n.opts.Health.Warn("deputies", "the office has no failover until all the deputies have heard of their seats")
			again /= 10
		default:
			agreed = voters
			n.opts.Health.Clear("deputies")
		}
		v.waitUntil(ctx, time.After(again))
	}
	return nil
}

// allKnowOf reports whether every other deputy counts that many seats. One that has missed
// the last would refuse that deputy its vote.
func (n *Node) allKnowOf(ctx context.Context, seats int) bool {
	answers := n.askDeputies(ctx)
	return len(answers) == seats-1 && !slices.ContainsFunc(answers, func(a deputyAnswer) bool { return a.Seats != seats })
}

// voters is empty for a node that is in no council.
func (n *Node) voters() []netcache.Key {
	if n.opts.Council == nil {
		return nil
	}
	return n.opts.Council.Voters()
}

// vetDeputy returns an error for a check-in that would let the wrong node speak Raft.
func (n *Node) vetDeputy(ctx context.Context, r peer.Request, theirs []netcache.Key) error {
	ours := n.voters()
	if len(ours) > 0 && len(theirs) > 0 && !slices.ContainsFunc(theirs, func(key netcache.Key) bool { return slices.Contains(ours, key) }) {
		// Raft would take the two logs for one.
		return peer.Errorf(peer.NotClerk, "this deputy has another clerk's Raft log; if that clerk is gone for good, start this node once without network.deputies")
	}
	var newKey bool
	n.cache.View(func(s *netcache.State) { newKey = s.Trusted(r.From) && !s.Knows(r.From, r.Key) })
	if newKey {
		if _, _, err := n.ping(ctx, peer.Target{Addr: r.From, Key: r.Key}); err != nil {
			return peer.Errorf(peer.Refused, "%s is a deputy's address, and the clerk does not find this node there: %v", r.From, err)
		}
	}
	return nil
}

// deputies lists the nodes that may hold the office, as far as their keys are known.
func (n *Node) deputies() (list []peer.Target) {
	n.cache.View(func(s *netcache.State) {
		for _, addr := range s.Network.Settings.Deputies {
			if b := s.Bots[addr]; b != nil {
				list = append(list, targetOf(b))
			} else if f := s.Former[addr]; f != nil {
				list = append(list, targetOf(&f.Bot))
			}
		}
	})
	return list
}

// Vouch reports whether a key is the clerk's or a deputy's.
func (n *Node) Vouch(key netcache.Key) bool {
	own, _ := n.own.get()
	return key == own.clerk.Key || slices.ContainsFunc(n.deputies(), func(t peer.Target) bool { return t.Key == key })
}
