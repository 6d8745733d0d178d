package fleet

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/netcache"
)

// grace is how long an unlisted node keeps its channels. An upgrade can unlist a node for
// a moment, and must not move them.
const grace = 2 * time.Second

// nextPlan divides the channels over the live nodes, evenly and with the fewest moves.
// Given its own result it changes nothing.
func nextPlan(v *view, now time.Time) plan {
	next := plan{versioned{format}, v.plan.LastID, map[string]networkPlan{}}
	var live []netcache.Addr
	for _, addr := range slices.Sorted(maps.Keys(v.reports)) {
		if v.reports[addr].Willing && (v.listed(addr) || now.Sub(v.left[addr]) < grace) {
			live = append(live, addr)
		}
	}
	loads := map[netcache.Addr]int{} // on the networks so far
	for _, network := range v.spec.Networks {
		d := newNetworkPlanner(v, network, live, loads)
		d.setQuotas()
		next.Networks[network.Name] = d.assign(&next.LastID)
		for _, h := range d.hosts {
			loads[h.addr] += h.quota
		}
	}
	return next
}

// A networkPlanner plans one IRC network.
type networkPlanner struct {
	networkSpec
	result networkPlan
	wanted []string // in the config's order
	limit  int      // channels on one connection
	hosts  []*host
}

type host struct {
	addr        netcache.Addr
	ip          string
	resting     bool
	assignments []assignment // that it has now
	load        int          // channels in them
	other       int          // channels on other networks

	quota, slots int // the channels and connections that it is to have
}

// capacity returns how many channels a connection may have.
func capacity(network networkSpec, chanLimit int) int {
	return min(cmp.Or(network.PerConnection, math.MaxInt32), cmp.Or(chanLimit, math.MaxInt32))
}

func newNetworkPlanner(
	v *view, network networkSpec, live []netcache.Addr, loads map[netcache.Addr]int,
) *networkPlanner {
	old := v.plan.Networks[network.Name]
	d := &networkPlanner{networkSpec: network}
	kicked, limits, shared := setOf(old.Kicked), []int{}, false
	for _, b := range old.Assignments {
		if conn := v.reports[b.Node].conn(network.Name, b.ID); conn != nil {
			for _, name := range conn.Kicked {
				kicked[name] = kicked[name] || slices.Contains(b.Channels, name)
			}
			if conn.State == api.Connected {
				limits = append(limits, cmp.Or(conn.ChanLimit, math.MaxInt))
				shared = shared || conn.Shared
			}
		}
	}
	// A network's servers may differ, and no connection knows which one it will get next.
	if d.result.ChanLimit = old.ChanLimit; len(limits) > 0 {
		if d.result.ChanLimit = slices.Min(limits); d.result.ChanLimit == math.MaxInt {
			d.result.ChanLimit = 0
		}
	}
	d.result.Shared = shared || old.Shared && len(limits) == 0
	d.limit = capacity(network, d.result.ChanLimit)
	for _, name := range network.Channels {
		if kicked[name] {
			d.result.Kicked = append(d.result.Kicked, name)
		} else {
			d.wanted = append(d.wanted, name)
		}
	}
	wanted := setOf(d.wanted)
	for _, addr := range live {
		r := v.reports[addr]
		h := &host{addr: addr, ip: r.IP, resting: slices.Contains(r.Resting, network.Name), other: loads[addr]}
		for _, b := range old.Assignments {
			if b.Node != addr {
				continue
			}
			if conn := r.conn(network.Name, b.ID); conn == nil && !h.resting || conn != nil && conn.State != api.Sunk {
				unwanted := func(name string) bool { return !wanted[name] }
				b.Channels = slices.DeleteFunc(slices.Clone(b.Channels), unwanted)
				h.assignments, h.load = append(h.assignments, b), h.load+len(b.Channels)
			}
		}
		d.hosts = append(d.hosts, h)
	}
	return d
}

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}

// setQuotas deals the channels out one by one, each to a host that has the fewest and can
// take one more. A tie goes to a host that has such a channel already.
func (d *networkPlanner) setQuotas() {
	used := map[string]int{} // connections from each IP
	for range d.wanted {
		var best *host
		for _, h := range d.hosts {
			mayOpen := used[h.ip] < d.PerIP && (!h.resting || h.slots < len(h.assignments))
			mayOpen = mayOpen && (!d.result.Shared || len(used) == 0)
			if (h.quota < h.slots*d.limit || mayOpen) && (best == nil || h.before(best)) {
				best = h
			}
		}
		if best == nil {
			return
		}
		if best.quota == best.slots*d.limit {
			best.slots++
			used[best.ip]++
		}
		best.quota++
	}
}

func (h *host) before(other *host) bool {
	return cmp.Or(h.quota-other.quota, other.load-h.load, h.other-other.other) < 0
}

// assign takes from each host what is over its quota, and fills up the rest.
func (d *networkPlanner) assign(lastID *int) networkPlan {
	var free []string
	placed := map[string]bool{}
	for _, h := range d.hosts {
		// The fullest connections stay, so that the fewest channels change theirs.
		slices.SortStableFunc(h.assignments, func(a, b assignment) int { return len(b.Channels) - len(a.Channels) })
		h.load = 0
		for i := range h.assignments {
			b, keep := &h.assignments[i], 0
			maps.Copy(placed, setOf(b.Channels))
			if i < h.slots {
				keep = min(len(b.Channels), d.limit, h.quota-h.load)
			}
			free, b.Channels, h.load = append(free, b.Channels[keep:]...), b.Channels[:keep], h.load+keep
		}
	}
	// If not all fit, those that are logged now come first.
	free = append(free, slices.DeleteFunc(slices.Clone(d.wanted), func(name string) bool { return placed[name] })...)
	for _, h := range d.hosts {
		for i := range h.slots {
			if i == len(h.assignments) {
				*lastID++
				h.assignments = append(h.assignments, assignment{ID: *lastID, Node: h.addr})
			}
			b := h.assignments[i]
			take := min(d.limit-len(b.Channels), h.quota-h.load)
			b.Channels, free, h.load = append(b.Channels, free[:take]...), free[take:], h.load+take
			d.result.Assignments = append(d.result.Assignments, b)
		}
	}
	slices.SortFunc(d.result.Assignments, func(a, b assignment) int { return a.ID - b.ID })
	return d.result
}
