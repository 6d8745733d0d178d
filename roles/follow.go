package roles

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/boltfile"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// holdPerBot, times the number of bots, is the least time between two batches of routine news
// for one node. Without it, the work of a network that starts together grows as its size squared.
const holdPerBot = 4 * time.Millisecond

// leader returns whom the node follows: a tester its dispatcher, anyone else the clerk.
// It is empty if the node has nobody to follow.
func (n *Node) leader(v *view) peer.Target {
	switch {
	case v.self == nil || v.office:
		return peer.Target{}
	case v.self.Role == netcache.Tester && v.dispatcher != nil && v.dispatcher.Role != netcache.Clerk:
		return targetOf(v.dispatcher)
	case v.clerk.Addr == n.addr:
		return peer.Target{} // it was the clerk, and has yet to find out who is
	}
	return v.clerk
}

// follow keeps the cache fresh, and shows the leader that this node is alive.
func (n *Node) follow(ctx context.Context) {
	for ctx.Err() == nil {
		v := n.look(nil)
		leader := n.leader(v)
		if leader.Addr == "" {
			n.setAdrift(false)
			v.wait(ctx)
			continue
		}
		led, stop := n.while(ctx, nil, func(v *view, _ *netcache.State) bool { return n.leader(v) == leader })
		n.followLeader(led, leader)
		stop()
	}
}

func (n *Node) followLeader(ctx context.Context, leader peer.Target) {
	patience := n.cfg.Network.FailAfter
	beat := patience / 3
	backoff := retry.Backoff{Min: 10 * time.Millisecond, Max: beat}
	var lastNews time.Time
	for failures := 0; ctx.Err() == nil; {
		var bots int
		before := n.look(func(_ *view, s *netcache.State) { bots = len(s.Bots) })
		clerk, hold := before.clerk, time.Duration(bots)*holdPerBot-time.Since(lastNews)
		request, limit, title := followRequest{Wait: beat, Hold: max(hold, 0)}, patience, "clerk"
		if leader != clerk {
			limit, title = patience/2, "dispatcher" // so that it reaches the clerk before its dispatcher's report does
		}
		if failures > 0 { // a leader that is only slow is not helped by new connections
			request.Wait, limit = 0, min(time.Duration(failures)*beat, limit)
		}
		err := n.poll(ctx, leader, request, limit)
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			failures = 0
			n.setAdrift(false)
			backoff.Reset()
			if n.look(nil).version != before.version {
				lastNews = time.Now()
			}
			continue
		case failures > 0:
			n.opts.Health.Warn("leader", "the %s at %s is unreachable: %v", title, leader.Addr, err)
		}
		failures++
		n.setAdrift(true)
		if leader != clerk { // a tester that loses its dispatcher reports to the clerk, and keeps trying
			err = n.poll(ctx, clerk, followRequest{Wait: beat, Lost: true}, patience/2)
		}
		if err != nil && ctx.Err() == nil {
			n.lostClerk(err)
			backoff.Wait(ctx)
		}
	}
}

func (n *Node) setAdrift(adrift bool) {
	if own, _ := n.own.get(); own.adrift != adrift {
		n.own.update(func(o *ownState) { o.adrift = adrift })
	}
	if !adrift {
		n.opts.Health.Clear("leader")
	}
}

// lostClerk has the node check in again with a clerk that does not know it, or else
// look for another.
func (n *Node) lostClerk(err error) {
	switch peer.CodeOf(err) {
	case peer.Stranger, peer.WrongKey:
		if own, _ := n.own.get(); own.joined && !own.office {
			n.own.update(func(o *ownState) { o.joined = false })
		}
	default:
		n.search.askDeputies.Ring()
		n.search.readNetinit.Ring()
	}
}

// poll asks for news once.
func (n *Node) poll(ctx context.Context, from peer.Target, request followRequest, limit time.Duration) error {
	v := n.look(nil)
	request.Since, request.Order = v.version, v.classOrder
	timed, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	asked := time.Now()
	reply, err := call(timed, n, from, opFollow, request)
	if err != nil {
		if ctx.Err() == nil {
			n.journal.addInteraction(from.Addr, "heartbeat", err)
		}
		return err
	}
	if len(reply.Updates) > 0 || reply.Snapshot != nil {
		n.journal.addInteraction(from.Addr, "update", nil)
	}
	if err = n.absorb(from, reply.News); errors.Is(err, netcache.ErrGap) || err == nil && reply.Gap {
		n.behind.Ring()
		n.search.askDeputies.Ring()       // the updates may be a new clerk's
		retry.Sleep(ctx, request.Wait/10) // the same answer would come again at once
		return nil
	}
	if err == nil {
		n.inTouchAt.Store(&asked)
	}
	if err == nil && v.dispatcher != nil && from == targetOf(v.dispatcher) && supersedes(reply.Order, v.classOrder, v.self.Head, n.look(nil).version) {
		return n.setClassOrder(reply.Order)
	}
	return err
}

// InTouch reports whether the node has had the clerk's news so lately that it cannot have
// been unlisted for its silence.
func (n *Node) InTouch() bool {
	own, _ := n.own.get()
	at := n.inTouchAt.Load()
	return own.office || at != nil && time.Since(*at) < n.cfg.Network.FailAfter
}

// catchUp asks the clerk for what the leader could not give. It is a loop of its own so
// that a silent clerk never delays a heartbeat.
func (n *Node) catchUp(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.behind:
		}
		if err := ask(ctx, n, opSync, struct{}{}); err != nil && ctx.Err() == nil {
			n.lostClerk(err)
		}
	}
}

// learn takes in news from the clerk, and asks it for a snapshot if the updates do not fit.
func (n *Node) learn(ctx context.Context, clerk peer.Target, news netcache.News) error {
	err := n.absorb(clerk, news)
	if !errors.Is(err, netcache.ErrGap) {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, n.cfg.Network.FailAfter)
	defer cancel()
	if news, err = call(ctx, n, clerk, opSync, petition[struct{}]{}); err != nil {
		return err
	}
	return n.absorb(clerk, news)
}

// absorb takes in news. Only the clerk is believed about a snapshot.
func (n *Node) absorb(from peer.Target, news netcache.News) error {
	n.trusting.RLock()
	defer n.trusting.RUnlock()
	own, _ := n.own.get()
	var err error
	if from == own.clerk {
		err = n.cache.Follow(news)
	} else {
		err = n.cache.FollowRelayed(news.Updates, own.clerk.Key)
	}
	if errors.Is(err, boltfile.ErrUnsaved) {
		n.opts.Health.Warn("cache", "%v", err)
		return nil
	}
	if err == nil && len(news.Updates) > 0 {
		n.opts.Health.Clear("cache")
	}
	return err
}

// serveFollow answers as soon as there is news, or else after a heartbeat's time.
func (n *Node) serveFollow(ctx context.Context, r peer.Request, request followRequest) (followReply, error) {
	limit := time.After(min(request.Wait, n.cfg.Network.FailAfter/3))
	held, holding := time.After(request.Hold), request.Hold > 0
	for first, late := true, request.Wait <= 0; ; {
		var known bool
		var caller, callersDispatcher *netcache.Bot
		v := n.look(func(_ *view, s *netcache.State) {
			if known = s.Knows(r.From, r.Key); known && s.Bots[r.From] != nil {
				caller = s.Bots[r.From]
				callersDispatcher = s.Class(caller.Head).Dispatcher
			}
		})
		if !v.office && (v.self == nil || v.self.Role == netcache.Clerk || !n.leads(v, caller, request)) && (late || v.self == nil) {
			return followReply{}, n.needOffice()
		}
		if known && first {
			first = false
			n.roll.hear(r.From)
			if v.office && request.Lost && callersDispatcher != nil {
				n.roll.suspect(callersDispatcher.Addr)
			}
		}
		// A dispatcher may not have heard of its new tester yet, so it waits; the clerk knows.
		if !known && (late || v.office) {
			return followReply{}, errStranger
		}
		news := v.changed[2]
		if known {
			urgent, moreUrgent := n.urgent.get()
			reply, due := n.newsFor(v, caller, request, late)
			if holding && !due && len(reply.Updates) > 0 && urgent.Seq <= request.Since.Seq {
				news = moreUrgent
			} else if due || len(reply.Updates) > 0 {
				return reply, nil
			}
		}
		select {
		case <-limit:
			late = true
		case <-held:
			holding = false
		case <-v.changed[0]:
		case <-news:
		case <-ctx.Done():
			if known {
				n.roll.suspect(r.From)
			}
			return followReply{}, ctx.Err()
		}
	}
}

// leads reports whether this node, as a dispatcher, has any business with the caller.
// One that took it for the clerk must be told otherwise.
func (n *Node) leads(v *view, caller *netcache.Bot, request followRequest) bool {
	return v.self.Role == netcache.Dispatcher && !request.Lost && (caller == nil || caller.Role == netcache.Tester && caller.Head == v.self.Head)
}

// newsFor returns what there is to tell a follower, and whether that cannot be held back.
func (n *Node) newsFor(v *view, caller *netcache.Bot, request followRequest, late bool) (reply followReply, due bool) {
	if caller != nil && supersedes(v.classOrder, request.Order, caller.Head, v.version) && v.dispatcher == v.self {
		reply.Order = v.classOrder
	}
	var err error
	reply.Updates, _, err = n.cache.Since(request.Since)
	switch {
	case err != nil && v.office:
		reply.News = n.cache.News(request.Since)
		return reply, true
	case err != nil:
		// The caller is often just ahead, having come from the clerk. Then this node catches up.
		behind := request.Since.Epoch == v.version.Epoch && request.Since.Seq < v.version.Seq
		reply.Gap = behind || (late || reply.Order != nil) && request.Since.Epoch != v.version.Epoch
	}
	// A dispatcher that is cut off, or evicted, would otherwise keep its testers in the dark.
	reply.Gap = reply.Gap || late && v.adrift
	return reply, late || reply.Gap || reply.Order != nil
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
