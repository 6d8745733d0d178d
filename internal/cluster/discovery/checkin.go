package discovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// maxCandidates bounds the nodes that one check-in tries.
const maxCandidates = 16

// CheckIn tries each node that may be the clerk, and returns the one that answered.
func (f *Finder) CheckIn(
	ctx context.Context, v *member.View, request protocol.CheckInRequest,
) (peer.Target, protocol.CheckInReply, error) {
	ctx, stop := f.self.While(ctx, errors.New("another node has become the clerk"),
		func(now *member.View, _ *netcache.State) bool { return now.Clerk == v.Clerk })
	defer stop()
	var failure error
	var tried []peer.Target
	announced, unread := f.lastRead()
	for queue := append(f.known(v), announced...); len(queue) > 0; {
		to := queue[0]
		to.Key = cmp.Or(to.Key, f.pinned(v))
		queue = queue[1:]
		if slices.Contains(tried, to) || len(tried) == maxCandidates || to.Addr == f.self.Addr && !v.Office {
			continue
		}
		tried = append(tried, to)
		clerk, news, err := f.checkInAt(ctx, to, request)
		refusal, _ := errors.AsType[*peer.Error](err)
		switch {
		case err == nil:
			f.unanswered = 0
			f.Heard()
			return clerk, news, nil
		case refusal != nil && refusal.Code == peer.NotClerk:
			if refusal.Clerk != nil { // believed about the address only
				queue = append(queue, peer.Target{Addr: refusal.Clerk.Addr})
			}
		case refusal != nil && refusal.Code != peer.WrongKey:
			return clerk, news, err // the clerk itself has answered
		}
		failure = cmp.Or(failure, fmt.Errorf("%s: %w", to.Addr, err))
		f.tryKnown.Ring()
	}
	if timedOut(failure) {
		f.unanswered++
	}
	f.Failed(failure) // for the next try
	return peer.Target{}, protocol.CheckInReply{}, cmp.Or(failure, unread,
		errors.New("network.clerk is not set, so the node is looking for the clerk in NETINIT"))
}

// checkInAt checks in by key if it can, and by the secret if it must.
func (f *Finder) checkInAt(
	ctx context.Context, to peer.Target, request protocol.CheckInRequest,
) (_ peer.Target, news protocol.CheckInReply, err error) {
	ctx, stop := f.whileAnswering(ctx, to)
	defer stop()
	if to.Key != "" && (request.Since != netcache.Version{} || to.Addr == f.self.Addr) {
		if news, err = protocol.Call(ctx, f.router, to, protocol.CheckIn, request); peer.CodeOf(err) != peer.Stranger {
			return to, news, cmp.Or(context.Cause(ctx), err)
		}
	}
	news, err = protocol.Introduce(ctx, f.router, &to, protocol.CheckIn, request)
	return to, news, cmp.Or(context.Cause(ctx), err)
}

// whileAnswering returns a context that lasts while a node answers pings. The clerk
// pays its sloth before it answers a check-in, and sloth counts against no timeout.
//
// Each check-in that was given up doubles the wait for the first ping. A clerk that is only slow would
// otherwise do the same work again and again, for callers that have left.
func (f *Finder) whileAnswering(ctx context.Context, to peer.Target) (context.Context, context.CancelFunc) {
	const maxDoublings = 3
	patience := f.self.Config.Network.FailAfter
	ctx, limit := context.WithTimeout(ctx, 2*sloth.Longest+2*patience)
	ctx, cancel := context.WithCancelCause(ctx)
	wait := patience << min(f.unanswered, maxDoublings)
	go func() {
		for ; retry.Sleep(ctx, wait); wait = patience {
			if _, _, err := f.router.Ping(ctx, to); err != nil {
				cancel(errNoAnswer)
			}
		}
	}()
	return ctx, func() { cancel(nil); limit() }
}
