package fleet

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/bwaa-net/bwaa/internal/control"
	"github.com/bwaa-net/bwaa/netcache"
)

// Status is how well the fleet covers its channels. It holds no line of any log.
type Status struct {
	Channels int               `json:"channels"`
	Logged   int               `json:"logged"`
	Coverage float64           `json:"coverage"` // from 0 to 1; 0 if there is no fleet
	Lag      netcache.Duration `json:"lag"`      // the worst
	Postgres bool              `json:"postgres"`
	Spooling []netcache.Addr   `json:"spooling"` // the nodes that cannot reach PostgreSQL
	Networks []NetworkStatus   `json:"networks"` // empty if there is no fleet
}

// NetworkStatus is about one IRC network.
type NetworkStatus struct {
	Name        string       `json:"name"`
	Channels    int          `json:"channels"`
	Logged      int          `json:"logged"`
	Connections []Connection `json:"connections"`
	Missing     []Missing    `json:"missing"`
}

// A Connection is one of a live node's.
type Connection struct {
	Node     netcache.Addr     `json:"node"`
	ID       int               `json:"id"`
	State    string            `json:"state"` // Connecting, Connected or Sunk
	Nick     string            `json:"nick"`
	Lag      netcache.Duration `json:"lag"`
	Channels []string          `json:"channels"` // that it logs
}

// Missing is a channel that is not being logged.
type Missing struct {
	Channel string `json:"channel"`
	Cause   Cause  `json:"cause"`
	Reason  string `json:"reason"` // in words, some of which may be an IRC server's
}

// A Cause is why a channel is not being logged.
type Cause string

// The causes.
const (
	NoRoom  Cause = "no-room" // it did not fit
	Joining Cause = "joining"
	Refused Cause = "refused"
	Kicked  Cause = "kicked"
)

// AskStatus asks a node for its StatusOf.
const AskStatus control.Command[control.None, Status] = "fleet-status"

func (f *Fleet) status(context.Context, control.None) (status Status, _ error) {
	f.Node.View(func(s *netcache.State) { status = StatusOf(s) })
	return status, nil
}

// StatusOf works out the fleet's status from the records.
func StatusOf(s *netcache.State) Status { return statusOf(new(reader).read(s)) }

func statusOf(v *view) Status {
	status := Status{Spooling: []netcache.Addr{}, Networks: []NetworkStatus{}}
	if v.spec == nil {
		return status
	}
	live := slices.DeleteFunc(slices.Sorted(maps.Keys(v.reports)), func(addr netcache.Addr) bool { return !v.listed(addr) })
	for _, addr := range live {
		if v.reports[addr].Spooling {
			status.Spooling = append(status.Spooling, addr)
		}
	}
	for _, network := range v.spec.Networks {
		n := networkStatus(v, network, live)
		status.Networks, status.Channels, status.Logged = append(status.Networks, n), status.Channels+n.Channels, status.Logged+n.Logged
		for _, c := range n.Connections {
			status.Lag = max(status.Lag, c.Lag)
		}
	}
	status.Postgres, status.Coverage = v.spec.Postgres, float64(status.Logged)/float64(max(status.Channels, 1))
	return status
}

func networkStatus(v *view, network networkSpec, live []netcache.Addr) NetworkStatus {
	n := NetworkStatus{Name: network.Name, Channels: len(network.Channels), Connections: []Connection{}, Missing: []Missing{}}
	planned := v.plan.Networks[network.Name]
	logged, why := map[string]bool{}, map[string]Missing{}
	blame := func(channels []string, cause Cause, reason string) {
		for _, name := range channels {
			why[name] = Missing{name, cause, reason}
		}
	}
	blame(network.Channels, NoRoom, whyNoRoom(v, network, live))
	for _, b := range planned.Berths {
		blame(b.Channels, Joining, fmt.Sprintf("%s has yet to join it", b.Node))
	}
	const kicked = "kicked; bwaa fleet rejoin goes back"
	blame(planned.Kicked, Kicked, kicked)
	for _, addr := range live {
		for _, ship := range v.reports[addr].Ships {
			if ship.Network != network.Name {
				continue
			}
			n.Connections = append(n.Connections, Connection{addr, ship.ID, ship.State, ship.Nick, ship.Lag, append([]string{}, ship.Joined...)})
			maps.Copy(logged, setOf(ship.Joined))
			if ship.State != Connected {
				blame(ship.Pending, Joining, fmt.Sprintf("%s is not connected to the server", addr))
			}
			for reason, channels := range ship.Refused {
				blame(channels, Refused, reason)
			}
			blame(ship.Kicked, Kicked, kicked)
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
		return fmt.Sprintf("no room: connections have sunk on %d of the nodes, which try again after %v", resting, v.spec.RetryAfter)
	case len(ips) == 0:
		return "no room: no live node is ready to log"
	case cmp.Or(limit, network.PerConnection) == 0:
		return "no room: the clerk has yet to place it"
	}
	return fmt.Sprintf("no room: a connection holds %d channels, an IP has %d connections, and the number of IPs is %d", capacity(network, limit), network.PerIP, len(ips))
}
