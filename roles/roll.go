package roles

import (
	"context"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// A roll is when a leader last heard from each node.
type roll struct {
	mu       sync.Mutex
	heard    map[netcache.Addr]time.Time
	suspects chan netcache.Addr // nodes whose connection has closed
}

func (r *roll) hear(addr netcache.Addr) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.heard[addr] = time.Now()
}

func (r *roll) silence(addr netcache.Addr) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Since(r.heard[addr])
}

func (r *roll) forget(olderThan time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for addr, at := range r.heard {
		if time.Since(at) > olderThan {
			delete(r.heard, addr)
		}
	}
}

func (r *roll) suspect(addr netcache.Addr) {
	select {
	case r.suspects <- addr:
	default: // its silence will tell
	}
}

// charges lists the bots that owe this node their heartbeats: a dispatcher's testers,
// and for the clerk also the dispatchers and the testers that have none.
func (n *Node) charges(v *view, s *netcache.State) (list []netcache.Addr) {
	if v.self == nil || !v.office && v.self.Role != netcache.Dispatcher {
		return nil
	}
	for addr, b := range s.Bots {
		leader := s.Class(b.Head).Dispatcher
		if b != v.self && (leader == v.self || v.office && (leader == nil || leader == b)) {
			list = append(list, addr)
		}
	}
	return list
}

// callRoll reports the charges that have been silent for network.fail_after, or whose
// port refuses connections.
func (n *Node) callRoll(ctx context.Context) {
	var reports sync.WaitGroup
	defer reports.Wait()
	for ctx.Err() == nil {
		v := n.look(nil)
		if v.self == nil || !v.office && v.self.Role != netcache.Dispatcher {
			v.wait(ctx)
			continue
		}
		term, stop := n.while(ctx, nil, func(now *view, _ *netcache.State) bool {
			return now.office == v.office && now.self != nil && now.self.Role == v.self.Role
		})
		n.watchCharges(term, &reports)
		stop()
	}
}

const (
	looks        = 20 // at the roll, in each network.fail_after
	strainWeight = 20
	maxStrain    = 5 // times network.fail_after
)

// nextStrain returns by how much a leader's patience is lengthened, when this long has passed
// since its last look. One that runs late is slow to hear too, and by unlisting the live it would
// add to its own load. Strain wears off as time passes.
func nextStrain(strain, passed, patience time.Duration) time.Duration {
	late := max(0, passed-patience/looks*5/4)
	return min(max(0, strain+strainWeight*late-passed), maxStrain*patience)
}

func (n *Node) watchCharges(ctx context.Context, reports *sync.WaitGroup) {
	patience := n.cfg.Network.FailAfter
	// Each charge is safe for a time, in which to find a new leader. That time is longer
	// for those that were there when this node began to lead.
	safe := map[netcache.Addr]time.Time{}
	grace, last := 2*patience, time.Now()
	var strain time.Duration
	tick := time.NewTicker(patience / looks)
	defer tick.Stop()
	for {
		now := time.Now()
		if now.Sub(last) > patience/3 {
			clear(safe) // this node was stalled itself, so silence proves nothing
		}
		strain = nextStrain(strain, now.Sub(last), patience)
		var charges []netcache.Addr
		n.look(func(v *view, s *netcache.State) { charges = n.charges(v, s) })
		next := make(map[netcache.Addr]time.Time, len(charges))
		for _, addr := range charges {
			until, watched := safe[addr]
			switch silent := n.roll.silence(addr) > patience+strain; {
			case !watched:
				until = now.Add(grace)
			case !silent && n.roll.silence(addr) < now.Sub(last):
				until = now // it has found this node
			case silent && now.After(until.Add(strain)):
				until = now.Add(patience)
				reports.Go(func() { n.reportGone(ctx, addr) })
			}
			next[addr] = until
		}
		safe, grace, last = next, patience, now
		n.roll.forget((2 + maxStrain) * patience)
		select {
		case <-ctx.Done():
			return
		case addr := <-n.roll.suspects:
			reports.Go(func() { n.probe(ctx, addr) })
		case <-tick.C:
		}
	}
}

// probe reports a node whose connection has closed, if its port refuses another.
func (n *Node) probe(ctx context.Context, addr netcache.Addr) {
	if n.opts.Transport.Died(ctx, addr) {
		n.reportGone(ctx, addr)
	}
}

func (n *Node) reportGone(ctx context.Context, addr netcache.Addr) {
	if err := ask(ctx, n, opGone, addr); err != nil && ctx.Err() == nil {
		n.opts.Log.Debug("a silent bot stays listed", "bot", addr, "reason", err)
	}
}

// serveGone unlists a bot, unless it has come to the clerk itself and so has lost only
// its dispatcher.
func (n *Node) serveGone(ctx context.Context, by, addr netcache.Addr) error {
	if by != n.addr && n.roll.silence(addr) < n.cfg.Network.FailAfter && !n.opts.Transport.Died(ctx, addr) {
		return peer.Errorf(peer.Refused, "the clerk still hears from %s", addr)
	}
	return n.Commit(netcache.Gone{Addr: addr, By: by})
}
