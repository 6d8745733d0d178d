package web

import (
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/logging"
	"github.com/bwaa-net/bwaa/netcache"
)

// metrics is made at the first scrape, so that a node which nobody scrapes does not pay for it.
func (s *Server) metrics() http.Handler {
	handler := sync.OnceValue(func() http.Handler {
		registry := prometheus.NewRegistry()
		process := collectors.NewProcessCollector(collectors.ProcessCollectorOpts{})
		registry.MustRegister(collectors.NewGoCollector(), process, collector{s})
		return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4, DisableCompression: true})
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handler().ServeHTTP(w, r) })
}

// A scrape writes the metrics of one request.
type scrape struct{ out chan<- prometheus.Metric }

func (m scrape) add(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
	m.out <- prometheus.MustNewConstMetric(prometheus.NewDesc("bwaa_"+name, help, nil, labels), kind, value)
}

func (m scrape) gauge(name, help string, value float64, labels prometheus.Labels) {
	m.add(prometheus.GaugeValue, name, help, value, labels)
}

func one(is bool) float64 {
	if is {
		return 1
	}
	return 0
}

type collector struct{ *Server }

// Describe promises nothing, since the labels come and go with the network.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (s collector) Collect(out chan<- prometheus.Metric) {
	m, self := scrape{out}, s.opts.Node.Self()
	m.gauge("node_info", "The node's role and HEAD.", 1, prometheus.Labels{
		"role": string(self.Role), "head": string(self.Head),
	})
	m.gauge("bot_healthy",
		"Whether this host's bot runs, with the core of every required service.", one(self.Healthy), nil)
	m.gauge("sloth_seconds", "The delay before every behavior.", self.Sloth.Seconds(), nil)
	warnings := s.opts.Health.List()
	m.gauge("warnings", "The warnings that are raised.", float64(len(warnings)), nil)
	for _, w := range warnings {
		m.gauge("warning", "A warning that is raised, by its code in /netinit.", 1, prometheus.Labels{"code": w.Code})
	}
	waiting, dropped := s.opts.Outbox.Stats()
	m.gauge("outbox_posts", "Posts that wait in the outbox.", float64(waiting), nil)
	m.add(prometheus.CounterValue, "outbox_dropped_total",
		"Posts that a full outbox has dropped.", float64(dropped), nil)
	m.add(prometheus.CounterValue, "log_dropped_total", "Lines of the node's log that nobody took in time.",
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
		m.gauge("bots", "Listed bots, by role.", n, prometheus.Labels{"role": string(role)})
	}
	for state, n := range trials {
		m.gauge("trials", "Trials on record, by state.", n, prometheus.Labels{"state": string(state)})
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
	m.add(prometheus.CounterValue, "door_refused_total",
		"Requests and connections that met a limit of the door.", float64(door.Refused), nil)
	for _, r := range door.Releases {
		of := prometheus.Labels{"release": string(r.Head)}
		m.add(prometheus.CounterValue, "door_requests_total",
			"Requests that a release was sent.", float64(r.Requests), of)
		m.add(prometheus.CounterValue, "door_errors_total",
			"Those with a status from 500 up, or no whole answer.", float64(r.Errors), of)
		m.gauge("door_open", "Requests and upgraded connections that a release has under way.", float64(r.Open), of)
		latency := prometheus.NewDesc("bwaa_door_latency_seconds", "The time until the head of an answer.", nil, of)
		m.out <- prometheus.MustNewConstHistogram(latency, r.Requests, r.Seconds, r.Within)
	}
}

func (m scrape) fleet(fleet api.Fleet) {
	for _, n := range fleet.Networks {
		of := prometheus.Labels{"network": n.Name}
		m.gauge("fleet_channels", "Channels that the fleet is to log.", float64(n.Channels), of)
		m.gauge("fleet_channels_logged", "Channels that it is logging.", float64(n.Logged), of)
		missing := map[api.Cause]float64{api.NoRoom: 0, api.Joining: 0, api.Refused: 0, api.Kicked: 0}
		for _, channel := range n.Missing {
			missing[channel.Cause]++
		}
		for cause, count := range missing {
			m.gauge("fleet_channels_missing", "Channels that it is not logging, by cause.", count, prometheus.Labels{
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
			m.gauge("fleet_connections", "The live nodes' connections, by state.", count, prometheus.Labels{
				"network": n.Name, "state": string(state),
			})
		}
		m.gauge("fleet_lag_seconds", "The lag of the slowest connection.", time.Duration(lag).Seconds(), of)
	}
	if fleet.Postgres {
		m.gauge("fleet_spooling_nodes", "Nodes that cannot reach PostgreSQL.", float64(len(fleet.Spooling)), nil)
	}
}
