package fleet

import (
	"slices"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/netcache"
)

// A networkView is what the records say of one IRC network, for one node.
type networkView struct {
	assignments map[int][]string // this node's
	room        int              // how many connections the others on its IP leave it
	crowded     bool             // its IP has no room for a connection that the plan has dropped
	claimed     map[claim]bool   // by this node, as far as the cache knows
	holders     map[string][]*connReport
	planned     map[string]plannedLogger // the connection that the plan has for each channel
	loggers     map[string]*connReport   // by nick
	unconnected []int                    // the planned connections on its IP that have no nick
	several     bool                     // the plan has more than one connection
}

type claim struct {
	id      int
	channel string
}

type plannedLogger struct {
	id     int
	nick   string // empty until it has connected
	joined bool
}

// newNetworkView takes this node's own claims from the cache only if they are current.
func newNetworkView(v *view, network networkSpec, self netcache.Addr, ip string, current bool) *networkView {
	c := &networkView{assignments: map[int][]string{}, room: network.PerIP, claimed: map[claim]bool{},
		holders: map[string][]*connReport{}, planned: map[string]plannedLogger{}, loggers: map[string]*connReport{}}
	onIP := map[int]bool{} // planned or open
	for _, b := range v.plan.Networks[network.Name].Assignments {
		r := v.reports[b.Node]
		if b.Node == self {
			c.assignments[b.ID] = b.Channels
		}
		if r != nil && r.IP == ip {
			onIP[b.ID] = true
		}
		var conn connReport
		if reported := r.conn(network.Name, b.ID); reported != nil {
			conn = *reported
		}
		if r != nil && r.IP == ip && conn.Nick == "" && conn.State != api.Sunk {
			c.unconnected = append(c.unconnected, b.ID)
		}
		joined := setOf(conn.Joined)
		for _, name := range b.Channels {
			c.planned[name] = plannedLogger{b.ID, conn.Nick, joined[name]}
		}
	}
	for addr, r := range v.reports {
		for i := range r.Conns {
			conn := &r.Conns[i]
			if conn.Network != network.Name || conn.State == api.Sunk || !v.listed(addr) && addr != self {
				continue
			}
			if conn.Nick != "" {
				c.loggers[conn.Nick] = conn
			}
			if r.IP == ip {
				if onIP[conn.ID] = true; addr != self {
					c.room--
				}
			}
			for _, name := range slices.Concat(conn.Joined, conn.Pending) {
				c.holders[name] = append(c.holders[name], conn)
				if addr == self && current {
					c.claimed[claim{conn.ID, name}] = true
				}
			}
		}
	}
	c.several = len(v.plan.Networks[network.Name].Assignments) > 1
	c.crowded = len(onIP) > network.PerIP
	return c
}

// ahead counts the connections on this node's IP that are to connect before one of its own.
func (c *networkView) ahead(id int) (count int) {
	for _, other := range c.unconnected {
		if other < id {
			count++
		}
	}
	return count
}

// mayJoin reports whether a connection may enter a channel that the plan gives it. Its claim
// must be in the cache, which puts all claims in one order; and whoever else has one must
// know its nick, so as to stop logging at the very line in which it joins.
func (c *networkView) mayJoin(id int, nick, channel string) bool {
	return c.claimed[claim{id, channel}] && !slices.ContainsFunc(c.holders[channel], func(other *connReport) bool {
		return other.ID != id && !slices.Contains(other.Expects, nick)
	})
}
