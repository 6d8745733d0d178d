package web

import (
	"net/http"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/logging"
	"github.com/bwaa-net/bwaa/internal/base/metrics"
	"github.com/bwaa-net/bwaa/netcache"
)

// maxScrapes is how many may run at once. Each stops the whole process for a moment, and anyone may ask.
const maxScrapes = 4

func (s *Server) metrics(w http.ResponseWriter, _ *http.Request) error {
	select {
	case s.scrapes <- struct{}{}:
		defer func() { <-s.scrapes }()
	default:
		return refusal{http.StatusServiceUnavailable, "too many are asking for the metrics at once"}
	}
	m := scrape{&metrics.Page{}}
	m.page.Process()
	s.collect(m)
	write(w, http.StatusOK, metrics.ContentType, m.page.Bytes())
	return nil
}

// A scrape collects the node's own metrics for one request.
type scrape struct{ page *metrics.Page }

func (m scrape) counter(name, help string, value float64, labels metrics.Labels) {
	m.page.Counter("bwaa_"+name, help, value, labels)
}

func (m scrape) gauge(name, help string, value float64, labels metrics.Labels) {
	m.page.Gauge("bwaa_"+name, help, value, labels)
}

func one(is bool) float64 {
	if is {
		return 1
	}
	return 0
}

func (s *Server) collect(m scrape) {
	self := s.opts.Node.Self()
	m.gauge("node_info", "The node's role and HEAD.", 1, metrics.Labels{
		"role": string(self.Role), "head": string(self.Head),
	})
	m.gauge("bot_healthy",
		"Whether this host's bot runs, with the core of every required service.", one(self.Healthy), nil)
	m.gauge("sloth_seconds", "The delay before every behavior.", self.Sloth.Seconds(), nil)
	warnings := s.opts.Health.List()
	m.gauge("warnings", "The warnings that are raised.", float64(len(warnings)), nil)
	for _, w := range warnings {
		m.gauge("warning", "A warning that is raised, by its code in /netinit.", 1, metrics.Labels{"code": w.Code})
	}
	waiting, dropped := s.opts.Outbox.Stats()
	m.gauge("outbox_posts", "Posts that wait in the outbox.", float64(waiting), nil)
	m.counter("outbox_dropped_total",
		"Posts that a full outbox has dropped.", float64(dropped), nil)
	m.counter("log_dropped_total", "Lines of the node's log that nobody took in time.",
		float64(logging.Dropped(s.opts.Log)), nil)

	roles := map[netcache.Role]float64{netcache.Clerk: 0, netcache.Dispatcher: 0, netcache.Tester: 0}
	trials := map[netcache.TrialState]float64{}
	for _, state := range netcache.TrialStates() {
		trials[state] = 0
	}
	var network *netcache.Network
	var classes, version float64
	s.opts.Node.View(func(state *netcache.State) {
		network, classes, version = state.Network, float64(len(state.Classes())), float64(state.Version.Seq)
		for _, b := range state.Bots {
			roles[b.Role]++
		}
		for _, t := range state.Trials {
			trials[t.Shown()]++
		}
	})
	for role, n := range roles {
		m.gauge("bots", "Listed bots, by role.", n, metrics.Labels{"role": string(role)})
	}
	for state, n := range trials {
		m.gauge("trials", "Trials on record, by state.", n, metrics.Labels{"state": string(state)})
	}
	m.gauge("classes", "HEADs that have bots.", classes, nil)
	m.gauge("netcache_version", "The sequence number of this node's snapshot.", version, nil)
	m.gauge("paused", "Whether trials and waves are paused.", one(network.Paused), nil)
	m.gauge("waves_halted", "Whether a failure has halted the waves.", one(network.Rollout.Halted != ""), nil)
	m.fleet(s.fleetPage())
	if door := s.door(); door != nil {
		m.door(door)
	}
}

func (m scrape) door(door *api.Door) {
	m.gauge("door_connections", "Connections to the bot's address.", float64(door.Connections), nil)
	m.gauge("door_waiting", "Requests that wait for a release.", float64(door.Waiting), nil)
	m.counter("door_refused_total",
		"Requests and connections that met a limit of the door.", float64(door.Refused), nil)
	for _, r := range door.Releases {
		of := metrics.Labels{"release": string(r.Head)}
		m.counter("door_requests_total",
			"Requests that a release was sent.", float64(r.Requests), of)
		m.counter("door_errors_total",
			"Those with a status from 500 up, or no whole answer.", float64(r.Errors), of)
		m.gauge("door_open", "Requests and upgraded connections that a release has under way.", float64(r.Open), of)
		m.page.Histogram("bwaa_door_latency_seconds", "The time until the head of an answer.",
			r.Requests, r.Seconds, r.Within, of)
	}
}

func (m scrape) fleet(fleet api.Fleet) {
	for _, n := range fleet.Networks {
		of := metrics.Labels{"network": n.Name}
		m.gauge("fleet_channels", "Channels that the fleet is to log.", float64(n.Channels), of)
		m.gauge("fleet_channels_logged", "Channels that it is logging.", float64(n.Logged), of)
		missing := map[api.Cause]float64{api.NoRoom: 0, api.Joining: 0, api.Refused: 0, api.Kicked: 0}
		for _, channel := range n.Missing {
			missing[channel.Cause]++
		}
		for cause, count := range missing {
			m.gauge("fleet_channels_missing", "Channels that it is not logging, by cause.", count, metrics.Labels{
				"network": n.Name, "cause": string(cause),
			})
		}
		var lag netcache.Duration
		connections := map[api.ConnectionState]float64{api.Connecting: 0, api.Connected: 0, api.Sunk: 0}
		for _, c := range n.Connections {
			lag = max(lag, c.Lag)
			connections[c.State]++
		}
		for state, count := range connections {
			m.gauge("fleet_connections", "The live nodes' connections, by state.", count, metrics.Labels{
				"network": n.Name, "state": string(state),
			})
		}
		m.gauge("fleet_lag_seconds", "The lag of the slowest connection.", time.Duration(lag).Seconds(), of)
	}
	if fleet.Postgres {
		m.gauge("fleet_spooling_nodes", "Nodes that cannot reach PostgreSQL.", float64(len(fleet.Spooling)), nil)
	}
}
