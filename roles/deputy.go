package roles

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/peer"
	"github.com/bwaa-net/bwaa/internal/retry"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Council replicates the clerk's office among the deputies. It is a *council.Council.
type Council interface {
	Founded() bool
	Found() error
	Lead(ctx context.Context, seed func() netcache.Snapshot) (term context.Context, _ netcache.Snapshot, _ error)
	Replicate(netcache.Update) error
	Seat(present, absent []peer.Target) (seats int, _ error)
}

// deputise is a deputy's life: a member's, and the clerk's whenever the council elects it.
func (n *Node) deputise(ctx context.Context, wouldBeClerk bool) error {
	founder, err := n.foundCouncil(ctx, wouldBeClerk)
	if err != nil {
		return err
	}
	return together(ctx, n.serveTerms, func(ctx context.Context) error {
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
	for _, addr := range n.cfg.Network.Deputies {
		if addr == n.addr {
			continue
		}
		if _, answer, _ := n.ping(ctx, peer.Target{Addr: addr}); answer.Council {
			return false, nil
		}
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
	return n.holdOffice(term, n.seatDeputies)
}

// seatDeputies keeps the council's voters in step with network.deputies.
func (n *Node) seatDeputies(ctx context.Context) error {
	defer n.opts.Health.Clear("deputies")
	for ctx.Err() == nil {
		var present, absent []peer.Target
		var missing []netcache.Addr
		v := n.look(func(_ *view, s *netcache.State) {
			for _, addr := range n.cfg.Network.Deputies {
				b := s.Bots[addr]
				if b != nil && b.Deputy {
					present = append(present, targetOf(b))
					continue
				}
				if missing = append(missing, addr); b == nil && s.Former[addr] != nil {
					absent = append(absent, targetOf(&s.Former[addr].Bot))
				}
			}
		})
		switch seats, err := n.opts.Council.Seat(present, absent); {
		case err != nil:
			n.opts.Health.Warn("deputies", "cannot seat the deputies: %v", err)
		case seats < 3:
			n.opts.Health.Warn("deputies", "the office has no failover until these deputies join, with network.deputies set: %v", missing)
		case len(missing) > 0:
			n.opts.Health.Warn("deputies", "these deputies are away: %v", missing)
		default:
			n.opts.Health.Clear("deputies")
		}
		v.waitUntil(ctx, time.After(n.cfg.Network.FailAfter))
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
