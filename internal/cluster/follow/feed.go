package follow

import (
	"context"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/cluster/liveness"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Feed gives news to the nodes that follow this one.
type Feed struct {
	self     *member.Member
	follower *Follower
	monitor  *liveness.Monitor

	mu         sync.Mutex
	urgent     netcache.Version // of the last delta that is more than routine
	moreUrgent chan struct{}
}

// NewFeed has the follower's node serve news. The monitor hears of each caller.
func NewFeed(follower *Follower, monitor *liveness.Monitor) *Feed {
	f := &Feed{self: follower.self, follower: follower, monitor: monitor, moreUrgent: make(chan struct{})}
	protocol.Handle(follower.router, protocol.Follow, protocol.Anyone, f.serve)
	protocol.HandlePetition(follower.router, protocol.Sync,
		func(_ context.Context, from netcache.Addr, _ struct{}) error {
			monitor.Hear(from)
			return nil
		})
	f.self.Cache.Observe(f.observe)
	return f
}

func (f *Feed) observe(d netcache.Delta) {
	if d.Kind == "join" || d.Kind == "leave" || d.Kind == "status" {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	close(f.moreUrgent)
	f.urgent, f.moreUrgent = d.Version, make(chan struct{})
}

// urgentSince reports whether there is urgent news after a version. The channel closes with the next.
func (f *Feed) urgentSince(v netcache.Version) (bool, <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.urgent.Seq > v.Seq, f.moreUrgent
}

// A poll is one request for news, while it waits.
type poll struct {
	protocol.FollowRequest
	late bool // its time is up, so it is answered with whatever there is

	// These are as of the last look.
	view       *member.View
	known      bool
	caller     *netcache.Bot // nil unless it is listed
	dispatcher *netcache.Bot // of the caller's class
}

// serve answers as soon as there is news, or else after a heartbeat's time.
func (f *Feed) serve(
	ctx context.Context, r peer.Request, request protocol.FollowRequest,
) (protocol.FollowReply, error) {
	p := &poll{FollowRequest: request, late: request.Wait <= 0}
	timeUp := time.After(min(request.Wait, f.self.Config.Network.FailAfter/3))
	holdOver := time.After(request.Hold)
	for heard := false; ; {
		f.look(p, r)
		if err := f.refusal(p); err != nil {
			return protocol.FollowReply{}, err
		}
		news := p.view.CacheChanged
		if p.known {
			if !heard {
				f.hear(p, r.From)
				heard = true
			}
			urgent, moreUrgent := f.urgentSince(p.Since)
			reply, due := f.newsFor(p)
			switch {
			case due, len(reply.Updates) > 0 && (urgent || p.Hold <= 0):
				return reply, nil
			case len(reply.Updates) > 0: // routine news waits for the hold's end
				news = moreUrgent
			}
		}
		select {
		case <-timeUp:
			p.late = true
		case <-holdOver:
			p.Hold = 0
		case <-p.view.StandingChanged:
		case <-news:
		case <-ctx.Done():
			if p.known {
				f.monitor.Suspect(r.From)
			}
			return protocol.FollowReply{}, ctx.Err()
		}
	}
}

func (f *Feed) look(p *poll, r peer.Request) {
	p.caller, p.dispatcher = nil, nil
	p.view = f.self.Look(func(_ *member.View, s *netcache.State) {
		if p.known = s.Knows(r.From, r.Key); p.known && s.Bots[r.From] != nil {
			p.caller = s.Bots[r.From]
			p.dispatcher = s.Class(p.caller.Head).Dispatcher
		}
	})
}

// refusal returns the error for a caller that has come to the wrong node. A dispatcher may not have
// heard of its new tester yet, so it lets the time run out first. The clerk knows at once.
func (f *Feed) refusal(p *poll) error {
	v := p.view
	switch {
	case !v.Office && (v.Self == nil || p.late && !p.isForDispatcher()):
		return f.self.NeedOffice()
	case !p.known && (p.late || v.Office):
		return protocol.ErrStranger
	}
	return nil
}

// isForDispatcher reports whether this node is a dispatcher that has any business with the caller.
// One that took it for the clerk must be told otherwise.
func (p *poll) isForDispatcher() bool {
	self := p.view.Self
	ownTester := p.caller == nil || p.caller.Role == netcache.Tester && p.caller.Head == self.Head
	return self.Role == netcache.Dispatcher && !p.Lost && ownTester
}

func (f *Feed) hear(p *poll, from netcache.Addr) {
	f.monitor.Hear(from)
	if p.view.Office && p.Lost && p.dispatcher != nil {
		f.monitor.Suspect(p.dispatcher.Addr)
	}
}

// newsFor returns what there is to tell a follower, and whether that cannot be held back.
func (f *Feed) newsFor(p *poll) (reply protocol.FollowReply, due bool) {
	v, order := p.view, f.follower.orders.Class()
	if p.caller != nil && v.Dispatcher == v.Self && supersedes(order, p.Order, p.caller.Head, v.Version) {
		reply.Order = order
	}
	var err error
	reply.Updates, _, err = f.self.Cache.Since(p.Since)
	switch sameEpoch := p.Since.Epoch == v.Version.Epoch; {
	case err == nil:
	case v.Office:
		reply.News = f.self.Cache.News(p.Since)
		return reply, true
	case sameEpoch:
		// The caller is often just ahead, having come from the clerk. Then this node catches up.
		reply.Gap = p.Since.Seq < v.Version.Seq
	default:
		reply.Gap = p.late || reply.Order != nil
	}
	// A dispatcher that is cut off, or evicted, would otherwise keep its testers in the dark.
	reply.Gap = reply.Gap || p.late && f.follower.adrift.Load()
	return reply, p.late || reply.Gap || reply.Order != nil
}
