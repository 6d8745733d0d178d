package roles

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/peer"
	"github.com/bwaa-net/bwaa/internal/retry"
	"github.com/bwaa-net/bwaa/netcache"
)

// planPause lets a burst of changes be planned once.
const planPause = 5 * time.Millisecond

// runForOffice makes this node the clerk, unless one is live. It returns nil when the
// node is to go on as a member.
func (n *Node) runForOffice(ctx context.Context) error {
	// With GitHub away there is no telling, and a network is worth more than certainty:
	// the younger of two clerks steps down once they can read NETINIT.
	announced, _ := n.search.netinit(ctx)
	if own, _ := n.own.get(); own.clerk.Addr != "" {
		announced = append(announced, own.clerk)
	}
	if clerk, live := n.firstClerk(ctx, announced); live {
		n.opts.Log.Info("joining the clerk that is already live", "clerk", clerk.Addr)
		return n.trust(clerk)
	}
	if err := n.perform(ctx, netcache.Clerk, netinit, ""); err != nil {
		return err
	}
	if err := n.perform(ctx, netcache.New, becomeClerk, ""); err != nil {
		return err
	}
	n.recoverRanks(ctx)
	ctx, resign := context.WithCancel(ctx)
	defer resign()
	var rival peer.Target
	err := n.holdOffice(ctx, n.stayListed, func(ctx context.Context) error {
		rival = n.awaitRival(ctx)
		resign()
		return nil
	})
	if err != nil || rival.Addr == "" {
		return err
	}
	n.opts.Log.Warn("stepping down for a clerk that announced itself first", "clerk", rival.Addr)
	return n.trust(rival)
}

// holdOffice is the clerk's term, which lasts until ctx ends or one of the extra loops fails.
func (n *Node) holdOffice(ctx context.Context, extra ...func(context.Context) error) error {
	v := n.look(nil)
	err := n.cache.Commit(netcache.TakeOffice{
		Bot: netcache.Bot{Addr: n.addr, Key: n.key, User: v.user, Release: v.host.Release, Status: n.status(v)},
		Settings: netcache.Settings{
			MaxHosts: n.cfg.Trial.MaxHosts,
			Timeout:  netcache.Duration(n.cfg.Trial.Timeout),
			Grace:    netcache.Duration(2 * n.cfg.Network.FailAfter),
		},
	}, n.opts.Key, nil)
	if err = errors.Join(err, n.trust(peer.Target{Addr: n.addr, Key: n.key})); err != nil {
		return err
	}
	n.own.update(func(o *ownState) { o.office, o.joined = true, true })
	defer n.own.update(func(o *ownState) { o.office, o.joined = false, false })
	n.Introduce()

	ctx, end := context.WithCancelCause(ctx)
	var loops sync.WaitGroup
	for _, duty := range append([]func(context.Context){n.plan}, n.duties...) {
		loops.Go(func() { duty(ctx) })
	}
	failures := make([]error, len(extra))
	for i, loop := range extra {
		loops.Go(func() {
			failures[i] = loop(ctx)
			end(failures[i])
		})
	}
	loops.Wait()
	end(nil)
	return errors.Join(failures...)
}

// awaitRival returns a live clerk whose post in NETINIT is older than this node's, or
// nothing once ctx ends. Two would-be clerks that start together both take office.
func (n *Node) awaitRival(ctx context.Context) peer.Target {
	pace := retry.Backoff{Min: 500 * time.Millisecond, Max: max(n.cfg.GitHub.Poll, time.Minute)}
	for pace.Wait(ctx) {
		clerks, _ := n.opts.Directory.Clerks(ctx) // the outbox warns if GitHub is away
		if own := slices.Index(clerks, peer.Target{Addr: n.addr, Key: n.key}); own >= 0 {
			clerks = clerks[:own]
		}
		for _, clerk := range clerks { // in order, so that everyone settles on the same one
			if _, live := n.firstClerk(ctx, []peer.Target{clerk}); live {
				return clerk
			}
		}
	}
	return peer.Target{}
}

// recoverRanks reads RANK if the clerk starts with nothing, which may mean a lost disk.
func (n *Node) recoverRanks(ctx context.Context) {
	if n.look(nil).version != (netcache.Version{}) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	ranks, _ := n.opts.Directory.Ranks(ctx) // the bots bring their own ranks too
	n.own.update(func(o *ownState) { o.ranks = ranks })
}

// plan keeps the queue and the waves in step with the facts.
func (n *Node) plan(ctx context.Context) {
	tick := time.NewTicker(n.cfg.Network.FailAfter / 3) // for the rules that time sets off
	defer tick.Stop()
	for retry.Sleep(ctx, planPause) {
		changed := n.cache.View(func(*netcache.State) {})
		err := n.Commit(netcache.Plan{})
		if ctx.Err() == nil {
			n.opts.Health.Set("plan", "the clerk cannot plan", err)
		}
		var halted string
		n.cache.View(func(s *netcache.State) { halted = s.Network.Rollout.Halted })
		if halted == "" {
			n.opts.Health.Clear("halted")
		} else {
			n.opts.Health.Warn("halted", "the waves are halted until a new tip or bwaa resume: %s", halted)
		}
		select {
		case <-changed:
		case <-tick.C:
		case <-ctx.Done():
		}
	}
}

// Commit makes a change to the network. Only the clerk can.
func (n *Node) Commit(change netcache.Change) error {
	if err := n.needOffice(); err != nil {
		return err
	}
	return n.cache.Commit(change, n.opts.Key, nil)
}

func (n *Node) needOffice() error {
	own, _ := n.own.get()
	switch {
	case own.office:
		return nil
	case own.clerk.Addr == "" || own.clerk.Addr == n.addr:
		return peer.Errorf(peer.NotClerk, "%s is not the clerk yet", n.addr)
	}
	err := peer.Errorf(peer.NotClerk, "%s is not the clerk; %s is", n.addr, own.clerk.Addr)
	err.Clerk = &own.clerk
	return err
}

// serveCheckIn lists a bot that is known by its key, or proves the secret.
func (n *Node) serveCheckIn(ctx context.Context, r peer.Request, request checkInRequest) (netcache.News, error) {
	if err := n.needOffice(); err != nil {
		return netcache.News{}, err
	}
	if !r.Proved && !n.Member(r.From, r.Key) {
		return netcache.News{}, errStranger
	}
	change := netcache.CheckIn{
		Bot:    netcache.Bot{Addr: r.From, Key: r.Key, User: request.User, Release: request.Release, Status: request.Status},
		Reinit: request.Reinit, Report: request.Report, Rank: request.Rank,
	}
	var listed, classExists bool
	var refusal error
	v := n.look(func(_ *view, s *netcache.State) {
		b, class := s.Bots[r.From], s.Class(request.Release.Head)
		listed, classExists = b != nil && b.Head == class.Head, class.Dispatcher != nil || len(class.Testers) > 0
		refusal = s.Admits(change.Bot)
	})
	if refusal != nil {
		return netcache.News{}, refusal
	}
	speaker := bwaadcast.Post{User: request.User, Addr: r.From, Key: r.Key, Head: request.Release.Head}.Speaker()
	change.Rank = cmp.Or(change.Rank, v.ranks[speaker].Rank)
	if !listed && r.From != n.addr {
		if err := n.receive(ctx, r.From, classExists); err != nil {
			return netcache.News{}, err
		}
		n.roll.hear(r.From)
	}
	if err := n.Commit(change); err != nil || r.From == n.addr {
		return netcache.News{}, err
	}
	return n.cache.News(request.Since), nil
}

// receive performs the clerk's behaviors for a bot that shows up with a new HEAD.
func (n *Node) receive(ctx context.Context, addr netcache.Addr, classExists bool) error {
	if err := n.perform(ctx, netcache.Clerk, handleNewMember, string(addr)); err != nil {
		return err
	}
	if classExists {
		return n.perform(ctx, netcache.Clerk, joinExistingClass, string(addr))
	}
	return n.perform(ctx, netcache.Clerk, createNewClass, string(addr))
}
