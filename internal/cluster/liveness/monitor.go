// Package liveness has a leader notice the nodes that have died or fallen silent, and the clerk unlist them.
package liveness

import (
	"context"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Monitor knows when this node last heard from each of those that follow it.
type Monitor struct {
	self     *member.Member
	router   *protocol.Router
	suspects chan netcache.Addr // nodes whose connection has closed

	mu    sync.Mutex
	heard map[netcache.Addr]time.Time
}

// New returns a Monitor, which serves the reports of other nodes' monitors.
func New(self *member.Member, router *protocol.Router) *Monitor {
	m := &Monitor{
		self: self, router: router,
		suspects: make(chan netcache.Addr, 1024), heard: map[netcache.Addr]time.Time{},
	}
	protocol.HandlePetition(router, protocol.Gone, m.serveGone)
	return m
}

// Hear notes a sign of life.
func (m *Monitor) Hear(addr netcache.Addr) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.heard[addr] = time.Now()
}

func (m *Monitor) silence(addr netcache.Addr) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	return time.Since(m.heard[addr])
}

func (m *Monitor) forget(olderThan time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for addr, at := range m.heard {
		if time.Since(at) > olderThan {
			delete(m.heard, addr)
		}
	}
}

// Suspect has a node looked at now, because its connection has closed.
func (m *Monitor) Suspect(addr netcache.Addr) {
	select {
	case m.suspects <- addr:
	default: // its silence will tell
	}
}

// followers lists the bots that owe this node their heartbeats: a dispatcher's testers,
// and for the clerk also the dispatchers and the testers that have none.
func (m *Monitor) followers(v *member.View, s *netcache.State) (list []netcache.Addr) {
	if v.Self == nil || !v.Office && v.Self.Role != netcache.Dispatcher {
		return nil
	}
	for addr, b := range s.Bots {
		leader := s.Class(b.Head).Dispatcher
		if b != v.Self && (leader == v.Self || v.Office && (leader == nil || leader == b)) {
			list = append(list, addr)
		}
	}
	return list
}

// Run reports the followers that have been silent for network.fail_after, or whose
// port refuses connections.
func (m *Monitor) Run(ctx context.Context) {
	var reports sync.WaitGroup
	defer reports.Wait()
	for ctx.Err() == nil {
		v := m.self.Look(nil)
		if v.Self == nil || !v.Office && v.Self.Role != netcache.Dispatcher {
			v.Wait(ctx)
			continue
		}
		term, stop := m.self.While(ctx, nil, func(now *member.View, _ *netcache.State) bool {
			return now.Office == v.Office && now.Self != nil && now.Self.Role == v.Self.Role
		})
		m.watch(term, &reports)
		stop()
	}
}

const (
	looks        = 20 // at the followers, in each network.fail_after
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

func (m *Monitor) watch(ctx context.Context, reports *sync.WaitGroup) {
	patience := m.self.Config.Network.FailAfter
	// Each follower is safe for a time, in which to find a new leader. That time is longer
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
		var followers []netcache.Addr
		m.self.Look(func(v *member.View, s *netcache.State) { followers = m.followers(v, s) })
		next := make(map[netcache.Addr]time.Time, len(followers))
		for _, addr := range followers {
			until, watched := safe[addr]
			switch silent := m.silence(addr) > patience+strain; {
			case !watched:
				until = now.Add(grace)
			case !silent && m.silence(addr) < now.Sub(last):
				until = now // it has found this node
			case silent && now.After(until.Add(strain)):
				until = now.Add(patience)
				reports.Go(func() { m.reportGone(ctx, addr) })
			}
			next[addr] = until
		}
		safe, grace, last = next, patience, now
		m.forget((2 + maxStrain) * patience)
		select {
		case <-ctx.Done():
			return
		case addr := <-m.suspects:
			reports.Go(func() { m.probe(ctx, addr) })
		case <-tick.C:
		}
	}
}

// probe reports a node whose connection has closed, if its port refuses another.
func (m *Monitor) probe(ctx context.Context, addr netcache.Addr) {
	if m.router.Died(ctx, addr) {
		m.reportGone(ctx, addr)
	}
}

func (m *Monitor) reportGone(ctx context.Context, addr netcache.Addr) {
	if err := protocol.Ask(ctx, m.router, protocol.Gone, addr); err != nil && ctx.Err() == nil {
		m.self.Log.Debug("a silent bot stays listed", "bot", addr, "reason", err)
	}
}

// serveGone unlists a bot, unless it has come to the clerk itself and so has lost only
// its dispatcher.
func (m *Monitor) serveGone(ctx context.Context, by, addr netcache.Addr) error {
	if by != m.self.Addr && m.silence(addr) < m.self.Config.Network.FailAfter && !m.router.Died(ctx, addr) {
		return peer.Errorf(peer.Refused, "the clerk still hears from %s", addr)
	}
	return m.self.Commit(netcache.Gone{Addr: addr, By: by})
}
