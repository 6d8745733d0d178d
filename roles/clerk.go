package roles

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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

// runForOffice makes this node a clerk without deputies, unless one is live. It returns nil
// when the node is to go on as a member.
func (n *Node) runForOffice(ctx context.Context) error {
	defer n.rise()()
	if live, err := n.joinLiveClerk(ctx); live || err != nil {
		return err
	}
	if err := errors.Join(n.perform(ctx, netcache.Clerk, netinit, ""), n.perform(ctx, netcache.New, becomeClerk, "")); err != nil {
		return err
	}
	n.recoverRanks(ctx)
	return n.holdOfficeUntilRival(ctx, n.stayListed)
}

// rise marks the node as on its way to the office, until it gets there or fall is called.
func (n *Node) rise() (fall func()) {
	n.own.update(func(o *ownState) { o.rising = true })
	return func() { n.own.update(func(o *ownState) { o.rising = false }) }
}

// joinLiveClerk trusts another node that holds the office, if there is one. With GitHub away
// there is no telling, and a network is worth more than certainty: the younger of two clerks
// steps down once they can read NETINIT.
func (n *Node) joinLiveClerk(ctx context.Context) (bool, error) {
	brief, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	announced := n.search.netinit(brief)
	own, _ := n.own.get()
	clerk, live := n.firstClerk(ctx, slices.Concat(n.credible(announced), n.deputies(), []peer.Target{own.clerk}))
	if !live {
		return false, nil
	}
	n.opts.Log.Info("joining the clerk that is already live", "clerk", clerk.Addr)
	return true, n.trust(clerk)
}

// credible drops the clerks for which nothing vouches, unless this node has never had a
// network to lose. Any member could announce one.
func (n *Node) credible(clerks []peer.Target) []peer.Target {
	alone := false
	n.cache.View(func(s *netcache.State) { alone = len(s.Bots)+len(s.Former) <= 1 })
	return slices.DeleteFunc(slices.Clone(clerks), func(t peer.Target) bool { return t.Key == "" && !alone })
}

// holdOffice is the clerk's term, which lasts until ctx ends or one of the extra loops returns.
func (n *Node) holdOffice(ctx context.Context, extra ...func(context.Context) error) error {
	if err := n.trust(n.asTarget()); err != nil {
		return err
	}
	v := n.look(nil)
	err := n.commit(netcache.TakeOffice{
		Bot: netcache.Bot{Addr: n.addr, Key: n.key, User: v.user, Release: v.host.Release, Status: n.status(v)},
		Settings: netcache.Settings{
			MaxHosts: n.cfg.Trial.MaxHosts,
			Timeout:  netcache.Duration(n.cfg.Trial.Timeout),
			Grace:    netcache.Duration(2 * n.cfg.Network.FailAfter),
			Deputies: n.cfg.Network.Deputies,
		},
	})
	if err != nil {
		return err
	}
	n.own.update(func(o *ownState) { o.office, o.joined, o.rising = true, true, false })
	leave := sync.OnceFunc(func() { n.own.update(func(o *ownState) { o.office, o.joined = false, false }) })
	defer leave()
	defer context.AfterFunc(ctx, leave)() // at once, however long the duties take to end
	n.Introduce()
	for _, duty := range append([]func(context.Context){n.plan}, n.duties...) {
		extra = append(extra, func(ctx context.Context) error {
			duty(ctx)
			<-ctx.Done() // a duty that is done does not end the term
			return nil
		})
	}
	return together(ctx, extra...)
}

// together runs loops until one of them returns, and then ends the others.
func together(ctx context.Context, loops ...func(context.Context) error) error {
	ctx, end := context.WithCancel(ctx)
	defer end()
	failures := make([]error, len(loops))
	var all sync.WaitGroup
	for i, loop := range loops {
		all.Go(func() {
			defer end()
			failures[i] = loop(ctx)
		})
	}
	all.Wait()
	return errors.Join(failures...)
}

// recoverRanks reads RANK if the clerk starts with nothing, which may mean a lost disk.
func (n *Node) recoverRanks(ctx context.Context) {
	if n.look(nil).version != (netcache.Version{}) {
		return
	}
	read := make(chan struct{})
	go func() {
		defer close(read)
		ctx, cancel := context.WithTimeout(ctx, channelTimeout)
		defer cancel()
		ranks, _ := n.opts.Directory.Ranks(ctx) // the bots bring their own ranks too
		n.own.update(func(o *ownState) { o.ranks = ranks })
	}()
	select {
	case <-read:
	case <-time.After(time.Second): // a long channel still helps those that come later
	}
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
		n.opts.Health.Set("rollout", "the bots are not following the base branch", n.standstill())
		select {
		case <-changed:
		case <-tick.C:
		case <-ctx.Done():
		}
	}
}

// standstill returns an error if the rollout waits for a person.
func (n *Node) standstill() (err error) {
	n.cache.View(func(s *netcache.State) {
		tip, rollout := s.Network.Base.Tip, s.Network.Rollout
		if rollout.Halted != "" {
			err = fmt.Errorf("%s; the waves go on with a new tip or bwaa resume", rollout.Halted)
		} else if rollout.Target != tip {
			if t := s.Standing(netcache.PullRef{Head: tip}); t != nil && t.State.Done() && (t.State.Bad() || t.Final) {
				err = fmt.Errorf("%s; push a repair, or run bwaa retry 0", t.Summary())
			}
		}
	})
	return err
}

// Commit makes a change to the network. Only the clerk can.
func (n *Node) Commit(change netcache.Change) error {
	if err := n.needOffice(); err != nil {
		return err
	}
	return n.commit(change)
}

func (n *Node) commit(change netcache.Change) error {
	if council := n.opts.Council; council != nil {
		return n.cache.Commit(change, n.opts.Key, council.Replicate)
	}
	return n.cache.Commit(change, n.opts.Key, nil)
}

func (n *Node) needOffice() error {
	own, _ := n.own.get()
	switch {
	case own.office:
		return nil
	case own.clerk.Addr == "" || own.clerk.Addr == n.addr:
		return peer.Errorf(peer.NotClerk, "%s does not hold the clerk's office now", n.addr)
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
	if err := n.vetDeputy(ctx, r, request.Voters); err != nil {
		return netcache.News{}, err
	}
	speaker := bwaadcast.Post{User: request.User, Addr: r.From, Key: r.Key, Head: request.Release.Head}.Speaker()
	change.Rank = cmp.Or(change.Rank, v.ranks[speaker].Rank)
	if !listed && r.From != n.addr {
		if err := n.receive(ctx, r.From, classExists); err != nil {
			return netcache.News{}, err
		}
		n.roll.hear(r.From)
	}
	err := n.checkIns.Write(change, func(all []netcache.Change) error { return n.Commit(netcache.Changes(all)) })
	if err != nil || r.From == n.addr {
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
