package fleet

import (
	"slices"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/netcache"
)

// A chart is what the records say of one IRC network, for one node.
type chart struct {
	berths  map[int][]string // this node's
	room    int              // how many connections the others on its IP leave it
	crowded bool             // its IP has no room for a connection that the plan has dropped
	claimed map[claim]bool   // by this node, as far as the cache knows
	holders map[string][]*shipReport
	heirs   map[string]heir        // the connection that the plan has for each channel
	loggers map[string]*shipReport // by nick
}

type claim struct {
	id      int
	channel string
}

type heir struct {
	id     int
	nick   string // empty until it has connected
	joined bool
}

// newChart takes this node's own claims from the cache only if they are current.
func newChart(v *view, network networkSpec, self netcache.Addr, ip string, current bool) *chart {
	c := &chart{berths: map[int][]string{}, room: network.PerIP, claimed: map[claim]bool{},
		holders: map[string][]*shipReport{}, heirs: map[string]heir{}, loggers: map[string]*shipReport{}}
	onIP := map[int]bool{} // planned or open
	for _, b := range v.plan.Networks[network.Name].Berths {
		r := v.reports[b.Node]
		if b.Node == self {
			c.berths[b.ID] = b.Channels
		}
		if r != nil && r.IP == ip {
			onIP[b.ID] = true
		}
		var ship shipReport
		if reported := r.ship(network.Name, b.ID); reported != nil {
			ship = *reported
		}
		joined := setOf(ship.Joined)
		for _, name := range b.Channels {
			c.heirs[name] = heir{b.ID, ship.Nick, joined[name]}
		}
	}
	for addr, r := range v.reports {
		for i := range r.Ships {
			ship := &r.Ships[i]
			if ship.Network != network.Name || ship.State == api.Sunk || !v.listed(addr) && addr != self {
				continue
			}
			if ship.Nick != "" {
				c.loggers[ship.Nick] = ship
			}
			if r.IP == ip {
				if onIP[ship.ID] = true; addr != self {
					c.room--
				}
			}
			for _, name := range slices.Concat(ship.Joined, ship.Pending) {
				c.holders[name] = append(c.holders[name], ship)
				if addr == self && current {
					c.claimed[claim{ship.ID, name}] = true
				}
			}
		}
	}
	c.crowded = len(onIP) > network.PerIP
	return c
}

// mayJoin reports whether a connection may enter a channel that the plan gives it. Its claim
// must be in the cache, which puts all claims in one order; and whoever else has one must
// know its nick, so as to stop logging at the very line in which it joins.
func (c *chart) mayJoin(id int, nick, channel string) bool {
	return c.claimed[claim{id, channel}] && !slices.ContainsFunc(c.holders[channel], func(other *shipReport) bool {
		return other.ID != id && !slices.Contains(other.Expects, nick)
	})
}
