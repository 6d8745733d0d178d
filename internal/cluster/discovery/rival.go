package discovery

import (
	"context"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// JoinLiveClerk trusts another node that holds the office, if there is one. With GitHub away
// there is no telling, and a network is worth more than certainty: the younger of two clerks
// steps down once they can read NETINIT.
func (f *Finder) JoinLiveClerk(ctx context.Context) (bool, error) {
	brief, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	announced := f.netinit(brief)
	own := f.self.Standing()
	clerk, live := f.FirstClerk(ctx, slices.Concat(f.credible(announced), f.self.Deputies(), []peer.Target{own.Clerk}))
	if !live {
		return false, nil
	}
	f.self.Log.Info("joining the clerk that is already live", "clerk", clerk.Addr)
	return true, f.self.Trust(clerk)
}

// credible drops the clerks for which nothing vouches, unless this node has never had a
// network to lose. Any member could announce one.
func (f *Finder) credible(clerks []peer.Target) []peer.Target {
	alone := false
	f.self.Cache.View(func(s *netcache.State) { alone = len(s.Bots)+len(s.Former) <= 1 })
	return slices.DeleteFunc(slices.Clone(clerks), func(t peer.Target) bool { return t.Key == "" && !alone })
}

// Rival returns a live clerk that deputies have elected, or else one whose post in NETINIT
// is older than this node's.
func (f *Finder) Rival(ctx context.Context) peer.Target {
	for _, answer := range f.AskDeputies(ctx) {
		if answer.Clerk && answer.Seats > 1 {
			return answer.Target
		}
	}
	clerks, _ := f.readClerks(ctx) // the outbox warns if GitHub is away
	if own := slices.IndexFunc(clerks, func(t peer.Target) bool { return t.Addr == f.self.Addr }); own >= 0 {
		clerks = clerks[:own]
	}
	for _, candidate := range f.credible(clerks) { // in order, so that everyone settles on the same one
		if clerk, live := f.FirstClerk(ctx, []peer.Target{candidate}); live {
			return clerk
		}
	}
	return peer.Target{}
}

// A DeputyAnswer is how one deputy stands.
type DeputyAnswer struct {
	peer.Target
	control.Pong
}

// AskDeputies returns how each of the others stands, if it answers.
func (f *Finder) AskDeputies(ctx context.Context) (answers []DeputyAnswer) {
	for _, addr := range f.self.Config.Network.Deputies {
		if addr == f.self.Addr {
			continue
		}
		if deputy, pong, err := f.router.Ping(ctx, peer.Target{Addr: addr}); err == nil {
			answers = append(answers, DeputyAnswer{deputy, pong})
		}
	}
	return answers
}
