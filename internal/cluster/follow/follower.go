// Package follow carries the network's news from the clerk to the dispatchers, and from them to their
// testers. Each request for news is also a heartbeat, in both directions.
package follow

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/behavior"
	"github.com/bwaa-net/bwaa/internal/cluster/discovery"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// A Follower keeps a node's cache fresh.
type Follower struct {
	self   *member.Member
	router *protocol.Router
	finder *discovery.Finder
	orders *behavior.Orders

	behind    retry.Bell                // rings when only the clerk can bring the cache up to date
	adrift    atomic.Bool               // it has lost its leader, so its cache may be stale
	inTouchAt atomic.Pointer[time.Time] // when it last asked for news that then came whole
}

// NewFollower returns a Follower, for which Run and CatchUp must both be running.
func NewFollower(
	self *member.Member, router *protocol.Router, finder *discovery.Finder, orders *behavior.Orders,
) *Follower {
	return &Follower{self: self, router: router, finder: finder, orders: orders, behind: retry.NewBell()}
}

// holdPerBot, times the number of bots, is the least time between two batches of routine news
// for one node. Without it, the work of a network that starts together grows as its size squared.
const holdPerBot = 4 * time.Millisecond

// leader returns whom the node follows: a tester its dispatcher, anyone else the clerk.
// It is empty if the node has nobody to follow.
func (f *Follower) leader(v *member.View) peer.Target {
	switch {
	case v.Self == nil || v.Office:
		return peer.Target{}
	case v.Self.Role == netcache.Tester && v.Dispatcher != nil && v.Dispatcher.Role != netcache.Clerk:
		return member.TargetOf(v.Dispatcher)
	case v.Clerk.Addr == f.self.Addr:
		return peer.Target{} // it was the clerk, and has yet to find out who is
	}
	return v.Clerk
}

// Run keeps the cache fresh, and shows the leader that this node is alive.
func (f *Follower) Run(ctx context.Context) {
	for ctx.Err() == nil {
		v := f.self.Look(nil)
		leader := f.leader(v)
		if leader.Addr == "" {
			f.setAdrift(false)
			v.Wait(ctx)
			continue
		}
		led, stop := f.self.While(ctx, nil, func(v *member.View, _ *netcache.State) bool {
			return f.leader(v) == leader
		})
		f.followLeader(led, leader)
		stop()
	}
}

func (f *Follower) followLeader(ctx context.Context, leader peer.Target) {
	patience := f.self.Config.Network.FailAfter
	beat := patience / 3
	backoff := retry.Backoff{Min: 10 * time.Millisecond, Max: beat}
	var lastNews time.Time
	for failures := 0; ctx.Err() == nil; {
		var bots int
		before := f.self.Look(func(_ *member.View, s *netcache.State) { bots = len(s.Bots) })
		clerk, hold := before.Clerk, time.Duration(bots)*holdPerBot-time.Since(lastNews)
		request, limit, title := protocol.FollowRequest{Wait: beat, Hold: max(hold, 0)}, patience, "clerk"
		if leader != clerk {
			limit, title = patience/2, "dispatcher" // so that it reaches the clerk before its dispatcher's report does
		}
		if failures > 0 { // a leader that is only slow is not helped by new connections
			request.Wait, limit = 0, min(time.Duration(failures)*beat, limit)
		}
		err := f.poll(ctx, leader, request, limit)
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			failures = 0
			f.setAdrift(false)
			f.finder.Heard()
			backoff.Reset()
			if f.self.Look(nil).Version != before.Version {
				lastNews = time.Now()
			}
			continue
		case failures > 0:
			f.self.Health.Warn("leader", "the %s at %s is unreachable: %v", title, leader.Addr, err)
		}
		failures++
		f.setAdrift(true)
		if leader != clerk { // a tester that loses its dispatcher reports to the clerk, and keeps trying
			err = f.poll(ctx, clerk, protocol.FollowRequest{Wait: beat, Lost: true}, patience/2)
		}
		if err != nil && ctx.Err() == nil {
			f.lostClerk(err)
			backoff.Wait(ctx)
		}
	}
}

// poll asks for news once.
func (f *Follower) poll(
	ctx context.Context, from peer.Target, request protocol.FollowRequest, limit time.Duration,
) error {
	v := f.self.Look(nil)
	held := f.orders.Class()
	request.Since, request.Order = v.Version, held
	timed, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	asked := time.Now()
	reply, err := protocol.Call(timed, f.router, from, protocol.Follow, request)
	if err != nil {
		if ctx.Err() == nil {
			f.router.Record(from.Addr, "heartbeat", err)
		}
		return err
	}
	if len(reply.Updates) > 0 || reply.Snapshot != nil {
		f.router.Record(from.Addr, "update", nil)
	}
	if err = f.self.Absorb(from, reply.News); errors.Is(err, netcache.ErrGap) || err == nil && reply.Gap {
		f.behind.Ring()
		f.finder.Doubt()                  // the updates may be a new clerk's
		retry.Sleep(ctx, request.Wait/10) // the same answer would come again at once
		return nil
	}
	if err != nil {
		return err
	}
	f.inTouchAt.Store(&asked)
	fromDispatcher := v.Dispatcher != nil && from == member.TargetOf(v.Dispatcher)
	if fromDispatcher && supersedes(reply.Order, held, v.Self.Head, f.self.Look(nil).Version) {
		return f.orders.SetClass(reply.Order)
	}
	return nil
}

// InTouch reports whether the node has had the clerk's news so lately that it cannot have
// been unlisted for its silence.
func (f *Follower) InTouch() bool {
	own := f.self.Standing()
	at := f.inTouchAt.Load()
	return own.Office || at != nil && time.Since(*at) < f.self.Config.Network.FailAfter
}

func (f *Follower) setAdrift(adrift bool) {
	if f.adrift.Store(adrift); !adrift {
		f.self.Health.Clear("leader")
	}
}

// lostClerk has the node check in again with a clerk that does not know it, or else
// look for another.
func (f *Follower) lostClerk(err error) {
	switch peer.CodeOf(err) {
	case peer.Stranger, peer.WrongKey:
		f.self.Disown()
	default:
		f.finder.Failed(err)
	}
}

// CatchUp asks the clerk for what the leader could not give. It is a loop of its own so
// that a silent clerk never delays a heartbeat.
func (f *Follower) CatchUp(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-f.behind:
		case <-f.finder.Found():
		}
		if err := protocol.Ask(ctx, f.router, protocol.Sync, struct{}{}); err != nil && ctx.Err() == nil {
			f.lostClerk(err)
		}
	}
}

// supersedes reports whether a bot on head should take a dispatcher's order in place of the
// one that it holds. One that is dated ahead of the cache would outrank the clerk's next.
func supersedes(order, held *sloth.Order, head netcache.Head, now netcache.Version) bool {
	switch {
	case order == nil || !slices.Equal(order.Heads, []string{string(head)}) || order.Validate() != nil:
		return false
	case sloth.Order{Epoch: now.Epoch, Seq: now.Seq}.Before(*order):
		return false
	case held == nil || !held.Covers(string(head)):
		return true
	}
	return held.Before(*order) || !order.Before(*held) && order.Delay != held.Delay
}
