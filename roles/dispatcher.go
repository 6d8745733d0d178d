package roles

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/behavior"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/netcache"
)

// A dispatcher acts while its node leads a class.
type dispatcher struct {
	common
	joins chan netcache.Addr // new members of that class
}

func newDispatcher(c common) *dispatcher {
	d := &dispatcher{common: c, joins: make(chan netcache.Addr, 1024)}
	protocol.Handle(c.router, protocol.Relay, protocol.Members, d.serveRelay)
	c.self.Cache.Observe(d.noteJoins)
	return d
}

// dispatch hands the trials of this node's class to its testers, round-robin, while
// the node is that class's dispatcher.
func (d *dispatcher) dispatch(ctx context.Context) {
	backoff := retry.Backoff{Min: 20 * time.Millisecond, Max: d.self.Config.Network.FailAfter}
	var class netcache.Head
	var lastRank int
	var paid string // the trial for which the behavior has been performed
	for ctx.Err() == nil {
		var trial *netcache.Trial
		var tester *netcache.Bot
		v := d.self.Look(func(v *member.View, s *netcache.State) {
			if !v.Role().Dispatches() {
				return
			}
			if v.Self.Head != class {
				class, lastRank = v.Self.Head, 0
			}
			trial, tester = s.NextDispatch(class, lastRank)
		})
		switch {
		case trial == nil:
			v.Wait(ctx)
		case trial.ID != paid:
			// The tester is chosen afresh once the sloth is paid.
			if d.bot.Perform(ctx, v.Role(), behavior.DispatchTrial, trial.Ref().Name()) == nil {
				paid = trial.ID
			}
		default:
			err := protocol.Ask(ctx, d.router, protocol.Assign, netcache.Assign{Trial: trial.ID, Tester: tester.Addr})
			if err != nil {
				d.self.Log.Debug("a trial was not dispatched", "trial", trial.ID, "reason", err)
				v.WaitUntil(ctx, time.After(backoff.Next()))
				continue
			}
			backoff.Reset()
			lastRank = tester.Rank
			to := tester.Title()
			if tester.Addr == d.self.Addr {
				to = "a shadow on my own host"
			}
			d.bot.Post(bwaadcast.Post{Channel: bwaadcast.Dispatch, Trial: trial.ID,
				PR: &trial.PR, PRHead: trial.PRHead, Tester: tester.Addr,
				Text: fmt.Sprintf("I have sent %s at `%s` to %s, `%s`.", trial.Ref().Name(),
					trial.PRHead.Short(), to, tester.Addr)})
		}
	}
}

func (d *dispatcher) noteJoins(news netcache.Delta) {
	own := listing(d.self)
	if news.Kind != "join" || own == nil || own.Role != netcache.Dispatcher {
		return
	}
	for addr, b := range news.Rows.Bots {
		if b != nil && b.Role == netcache.Tester && b.Head == own.Head {
			select {
			case d.joins <- addr:
			default: // a welcome is only a courtesy
			}
		}
	}
}

// welcome performs a dispatcher's behavior for each new member of its class. The
// update that told it of the member is already on its way to the other testers.
func (d *dispatcher) welcome(ctx context.Context) {
	var greetings sync.WaitGroup
	defer greetings.Wait()
	for {
		select {
		case <-ctx.Done():
			return
		case addr := <-d.joins:
			greetings.Go(func() { _ = d.bot.Perform(ctx, netcache.Dispatcher, behavior.HandleNewMember, string(addr)) })
		}
	}
}

// serveRelay passes a tester's head transition on to the clerk.
func (d *dispatcher) serveRelay(ctx context.Context, r peer.Request, t netcache.Transition) (struct{}, error) {
	var own bool
	d.self.Cache.View(func(s *netcache.State) { own = s.Trials[t.Trial] != nil && s.Trials[t.Trial].Tester == r.From })
	if !own {
		return struct{}{}, peer.Errorf(peer.Forbidden, "trial %.40q is not %s's to report", t.Trial, r.From)
	}
	return struct{}{}, protocol.Ask(ctx, d.router, protocol.Transition, t)
}
