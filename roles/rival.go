package roles

import (
	"context"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
)

// holdOfficeUntilRival is holdOffice for a clerk that steps down if another has the better
// claim. Two would-be clerks that start together, or out of each other's reach, both take office.
func (n *Node) holdOfficeUntilRival(ctx context.Context, duty func(context.Context) error) error {
	for ctx.Err() == nil {
		var rival peer.Target
		err := n.holdOffice(ctx, duty, func(ctx context.Context) error {
			pace := retry.Backoff{Min: 500 * time.Millisecond, Max: max(n.cfg.GitHub.Poll, time.Minute)}
			for rival.Addr == "" && pace.Wait(ctx) {
				rival = n.rival(ctx)
			}
			return nil
		})
		if err != nil || rival.Addr == "" {
			return err
		}
		// Each of two may have found the other's claim the better. One of them must go back.
		if _, live := n.firstClerk(ctx, []peer.Target{rival}); live {
			return n.stepDown(rival)
		}
	}
	return nil
}

func (n *Node) stepDown(rival peer.Target) error {
	n.opts.Log.Warn("stepping down for a clerk that came first", "clerk", rival.Addr)
	if council := n.opts.Council; council != nil {
		if err := council.Dissolve(); err != nil {
			return err
		}
	}
	return n.trust(rival)
}

// rival returns a live clerk that deputies have elected, or else one whose post in NETINIT
// is older than this node's.
func (n *Node) rival(ctx context.Context) peer.Target {
	if len(n.voters()) > 1 {
		return peer.Target{}
	}
	for _, answer := range n.askDeputies(ctx) {
		if answer.Clerk && answer.Seats > 1 {
			return answer.Target
		}
	}
	clerks, _ := n.opts.Directory.Clerks(ctx) // the outbox warns if GitHub is away
	if own := slices.IndexFunc(clerks, func(t peer.Target) bool { return t.Addr == n.addr }); own >= 0 {
		clerks = clerks[:own]
	}
	for _, candidate := range n.credible(clerks) { // in order, so that everyone settles on the same one
		if clerk, live := n.firstClerk(ctx, []peer.Target{candidate}); live {
			return clerk
		}
	}
	return peer.Target{}
}
