package roles

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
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
	// A full disk must not end the node, or the bot would go down with it.
	backoff := retry.Backoff{Min: 100 * time.Millisecond, Max: n.cfg.Network.FailAfter}
	for {
		err := n.takeOffice()
		if errors.Is(err, netcache.ErrRefused) {
			return err
		}
		if n.opts.Health.Set("office", "cannot take the clerk's office", err); err == nil {
			break
		}
		if !backoff.Wait(ctx) {
			n.opts.Health.Clear("office")
			return err
		}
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

func (n *Node) takeOffice() error {
	if err := n.trust(n.asTarget()); err != nil {
		return err
	}
	v := n.look(nil)
	return n.commit(netcache.TakeOffice{
		Bot: netcache.Bot{
			Addr: n.addr, Key: n.key, User: v.user,
			Release: v.host.Release, Status: n.status(v), Condition: v.condition(),
		},
		Settings: netcache.Settings{
			MaxHosts: n.cfg.Trial.MaxHosts,
			Timeout:  netcache.Duration(n.cfg.Trial.Timeout),
			Grace:    netcache.Duration(2 * n.cfg.Network.FailAfter),
			Deputies: n.cfg.Network.Deputies,
		},
	})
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
		n.opts.Health.Set("old-nodes", "a release that breaks late is not rolled back everywhere", n.oldNodes())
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
		switch setback := s.Setback(tip); {
		case setback.Kind.Final():
			err = fmt.Errorf("%s; the waves go on with a new tip", setback.Summary())
		case len(rollout.Awaited) > 0:
			err = fmt.Errorf("%s; the waves go on once it is back and healthy, or with bwaa resume", rollout.Halted)
		case rollout.Halted != "":
			err = fmt.Errorf("%s; the waves go on with a new tip or bwaa resume", rollout.Halted)
		case rollout.Target != tip:
			if t := s.Standing(netcache.PullRef{Head: tip}); t != nil && t.State.Done() && (t.State.Bad() || t.Final) {
				err = fmt.Errorf("%s; push a repair, or run bwaa retry 0", t.Summary())
			}
		}
	})
	return err
}

// oldNodes returns an error that names the nodes whose build keeps no watch, if there are any.
func (n *Node) oldNodes() error {
	const named = 5
	var old []string
	n.cache.View(func(s *netcache.State) {
		for addr, b := range s.Bots {
			if b.Condition.Level == 0 {
				old = append(old, string(addr))
			}
		}
	})
	slices.Sort(old)
	switch {
	case len(old) == 0:
		return nil
	case len(old) > named:
		return fmt.Errorf("upgrade bwaa on %s and %d more", strings.Join(old[:named], ", "), len(old)-named)
	}
	return fmt.Errorf("upgrade bwaa on %s", strings.Join(old, ", "))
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
func (n *Node) serveCheckIn(ctx context.Context, r peer.Request, request checkInRequest) (checkInReply, error) {
	reply := checkInReply{Level: netcache.Level}
	if err := n.needOffice(); err != nil {
		return reply, err
	}
	if !r.Proved && !n.Member(r.From, r.Key) {
		return reply, errStranger
	}
	change := netcache.CheckIn{
		Bot: netcache.Bot{
			Addr: r.From, Key: r.Key, User: request.User,
			Release: request.Release, Status: request.Status, Condition: request.Condition,
		},
		Reinit: request.Reinit, Report: request.Report, Late: request.Late, Rank: request.Rank,
	}
	var listed, classExists bool
	var refusal error
	v := n.look(func(_ *view, s *netcache.State) {
		b, class := s.Bots[r.From], s.Class(request.Release.Head)
		listed, classExists = b != nil && b.Head == class.Head, class.Dispatcher != nil || len(class.Testers) > 0
		refusal = s.Admits(change.Bot)
		if former := s.Former[r.From]; former != nil {
			b = &former.Bot
		}
		if b != nil && b.Condition.Level < request.Condition.Level {
			request.Since = netcache.Version{} // its last build left out of the cache what it did not know
		}
	})
	if refusal != nil {
		return reply, refusal
	}
	if err := n.vetDeputy(ctx, r, request.Voters); err != nil {
		return reply, err
	}
	speaker := bwaadcast.Post{User: request.User, Addr: r.From, Key: r.Key, Head: request.Release.Head}.Speaker()
	change.Rank = cmp.Or(change.Rank, v.ranks[speaker].Rank)
	if !listed && r.From != n.addr {
		if err := n.receive(ctx, r.From, classExists); err != nil {
			return reply, err
		}
		n.roll.hear(r.From)
	}
	err := n.checkIns.Write(change, func(all []netcache.Change) error { return n.Commit(netcache.Changes(all)) })
	if err == nil && r.From != n.addr {
		reply.News = n.cache.News(request.Since)
	}
	return reply, err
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
