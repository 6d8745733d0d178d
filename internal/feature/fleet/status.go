package fleet

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/netcache"
)

// StatusOf works out the fleet's status from the records.
func StatusOf(s *netcache.State) api.Fleet { return statusOf(new(reader).read(s)) }

func statusOf(v *view) api.Fleet {
	status := api.Fleet{Spooling: []netcache.Addr{}, Networks: []api.IRCNetwork{}}
	if v.spec == nil {
		return status
	}
	gone := func(addr netcache.Addr) bool { return !v.listed(addr) }
	live := slices.DeleteFunc(slices.Sorted(maps.Keys(v.reports)), gone)
	for _, addr := range live {
		if v.reports[addr].Spooling {
			status.Spooling = append(status.Spooling, addr)
		}
	}
	for _, network := range v.spec.Networks {
		n := networkStatus(v, network, live)
		status.Networks = append(status.Networks, n)
		status.Channels += n.Channels
		status.Logged += n.Logged
		for _, c := range n.Connections {
			status.Lag = max(status.Lag, c.Lag)
		}
	}
	status.Postgres, status.Coverage = v.spec.Postgres, float64(status.Logged)/float64(max(status.Channels, 1))
	return status
}

func networkStatus(v *view, network networkSpec, live []netcache.Addr) api.IRCNetwork {
	n := api.IRCNetwork{
		Name: network.Name, Channels: len(network.Channels), Connections: []api.Connection{}, Missing: []api.Missing{},
	}
	planned := v.plan.Networks[network.Name]
	logged, why := map[string]bool{}, map[string]api.Missing{}
	blame := func(channels []string, cause api.Cause, reason string) {
		for _, name := range channels {
			why[name] = api.Missing{Channel: name, Cause: cause, Reason: reason}
		}
	}
	blame(network.Channels, api.NoRoom, whyNoRoom(v, network, live))
	for _, b := range planned.Assignments {
		blame(b.Channels, api.Joining, fmt.Sprintf("%s has yet to join it", b.Node))
	}
	const kicked = "kicked; to go back, run bwaa fleet rejoin on the clerk"
	blame(planned.Kicked, api.Kicked, kicked)
	for _, addr := range live {
		for _, conn := range v.reports[addr].Conns {
			if conn.Network != network.Name {
				continue
			}
			n.Connections = append(n.Connections, api.Connection{
				Node: addr, ID: conn.ID, State: conn.State, Nick: conn.Nick, Lag: conn.Lag,
				Channels: append([]string{}, conn.Joined...),
			})
			maps.Copy(logged, setOf(conn.Joined))
			if conn.State != api.Connected {
				blame(conn.Pending, api.Joining, fmt.Sprintf("%s is not connected to the server", addr))
			}
			for reason, channels := range conn.Refused {
				blame(channels, api.Refused, reason)
			}
			blame(conn.Kicked, api.Kicked, kicked)
		}
	}
	for _, name := range network.Channels {
		if !logged[name] {
			n.Missing = append(n.Missing, why[name])
		}
	}
	n.Logged = n.Channels - len(n.Missing)
	return n
}

func whyNoRoom(v *view, network networkSpec, live []netcache.Addr) string {
	ips, resting := map[string]bool{}, 0
	for _, addr := range live {
		if r := v.reports[addr]; slices.Contains(r.Resting, network.Name) {
			resting++
		} else if r.Willing {
			ips[r.IP] = true
		}
	}
	limit := v.plan.Networks[network.Name].ChanLimit
	switch {
	case resting > 0:
		return fmt.Sprintf("no room: connections have sunk on %d of the nodes, which try again after %v",
			resting, v.spec.RetryAfter)
	case len(ips) == 0:
		return "no room: no live node is ready to log"
	case v.plan.Networks[network.Name].Shared && cmp.Or(limit, network.PerConnection) > 0:
		return fmt.Sprintf("no room: the server takes all connections of this login for one user, who has %d channels",
			capacity(network, limit))
	case cmp.Or(limit, network.PerConnection) == 0:
		return "no room: the clerk has yet to place it"
	}
	return fmt.Sprintf("no room: a connection holds %d channels, an IP has %d connections, and the number of IPs is %d",
		capacity(network, limit), network.PerIP, len(ips))
}
