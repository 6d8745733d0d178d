package roles

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// dispatch hands the trials of this node's class to its testers, round-robin, while
// the node is that class's dispatcher.
func (n *Node) dispatch(ctx context.Context) {
	backoff := retry.Backoff{Min: 20 * time.Millisecond, Max: n.cfg.Network.FailAfter}
	var class netcache.Head
	var lastRank int
	var paid string // the trial for which the behavior has been performed
	for ctx.Err() == nil {
		var trial *netcache.Trial
		var tester *netcache.Bot
		v := n.look(func(v *view, s *netcache.State) {
			if !v.role().Dispatches() {
				return
			}
			if v.self.Head != class {
				class, lastRank = v.self.Head, 0
			}
			trial, tester = s.NextDispatch(class, lastRank)
		})
		switch {
		case trial == nil:
			v.wait(ctx)
		case trial.ID != paid:
			// The tester is chosen afresh once the sloth is paid.
			if n.perform(ctx, v.role(), dispatchTrial, trial.Ref().Name()) == nil {
				paid = trial.ID
			}
		default:
			err := ask(ctx, n, opAssign, netcache.Assign{Trial: trial.ID, Tester: tester.Addr})
			if err != nil {
				n.opts.Log.Debug("a trial was not dispatched", "trial", trial.ID, "reason", err)
				v.waitUntil(ctx, time.After(backoff.Next()))
				continue
			}
			backoff.Reset()
			lastRank = tester.Rank
			n.post(bwaadcast.Post{Channel: bwaadcast.Dispatch, Trial: trial.ID, PR: &trial.PR, PRHead: trial.PRHead, Tester: tester.Addr,
				Text: fmt.Sprintf("I have sent %s at `%s` to %s, `%s`.", trial.Ref().Name(), trial.PRHead.Short(), tester.Title(), tester.Addr)})
		}
	}
}

// welcome performs a dispatcher's behavior for each new member of its class. The
// update that told it of the member is already on its way to the other testers.
func (n *Node) welcome(ctx context.Context) {
	var greetings sync.WaitGroup
	defer greetings.Wait()
	for {
		select {
		case <-ctx.Done():
			return
		case addr := <-n.joins:
			greetings.Go(func() { _ = n.perform(ctx, netcache.Dispatcher, handleNewMember, string(addr)) })
		}
	}
}

// serveRelay passes a tester's head transition on to the clerk.
func (n *Node) serveRelay(ctx context.Context, r peer.Request, t netcache.Transition) (struct{}, error) {
	var own bool
	n.cache.View(func(s *netcache.State) { own = s.Trials[t.Trial] != nil && s.Trials[t.Trial].Tester == r.From })
	if !own {
		return struct{}{}, peer.Errorf(peer.Forbidden, "trial %.40q is not %s's to report", t.Trial, r.From)
	}
	return struct{}{}, ask(ctx, n, opTransition, t)
}
