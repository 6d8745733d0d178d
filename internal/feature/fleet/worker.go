package fleet

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/feature/irclog"
)

const (
	// lookEvery is how often a node with work looks at its lags and its rests.
	lookEvery = 2 * time.Second
	// drainTimeout is how long a stopping node tries to empty its spool.
	drainTimeout = 2 * time.Second
)

// A worker keeps one node's connections as the plan has them. One goroutine runs it.
type worker struct {
	*Fleet
	boot    string
	started time.Time
	logs    *irclog.Store // nil until the node has work
	conns   map[connKey]*connection
	resting map[string]time.Time // until when, by network
	tasks   sync.WaitGroup

	shipsTo      string // the database that the spool is going to
	stopShipping func()
	spooling     atomic.Bool

	report   atomic.Pointer[json.RawMessage]
	reported retry.Bell
}

func (c *worker) run(ctx context.Context) {
	defer c.stop(ctx)
	var r reader
	for first := true; ; first = false {
		v, changed := c.look(&r)
		text, again := json.RawMessage(nil), time.Hour
		if v.spec != nil {
			text, _ = json.Marshal(c.work(ctx, v)) // plain data
			again = lookEvery
		} else {
			c.syncConnections(ctx, v, secrets{})
		}
		c.report.Store(&text)
		if c.reported.Ring(); first {
			c.tasks.Go(func() {
				c.Node.KeepRecord(ctx, reportRecord, c.reported, func() json.RawMessage { return *c.report.Load() })
			})
		}
		if !wait(ctx, changed, c.changed, again) {
			return
		}
	}
}

// work does what the records ask of this node, and returns its report.
func (c *worker) work(ctx context.Context, v *view) report {
	held := c.secrets.get()
	// A node that is not to log may still have a spool, or as the clerk write events.
	if c.logs == nil && (c.enabled || v.clerk == c.Node.Addr() || c.hasStore()) {
		var err error
		c.logs, err = c.openStore()
		c.Health.Set("fleet-open", "this node logs no IRC channel, since it cannot open fleet.db", err)
	}
	if c.logs != nil {
		spool := v.spec.Postgres || c.postgres() != ""
		c.logs.SetLimits(irclog.Limits{Age: time.Duration(v.spec.Retention), Size: v.spec.MaxSize, Spool: spool})
		c.shipTo(ctx, c.postgres())
	}
	willing := c.enabled && c.logs != nil && held.Revision != ""
	r := report{versioned: versioned{format}, Boot: c.boot, IP: c.ip, Willing: willing, Spooling: c.spooling.Load()}
	if r.Willing {
		r.Conns = c.syncConnections(ctx, v, held)
	}
	maps.DeleteFunc(c.resting, func(_ string, until time.Time) bool { return time.Now().After(until) })
	r.Resting = slices.Sorted(maps.Keys(c.resting))
	return r
}

// syncConnections opens, directs and closes the connections.
func (c *worker) syncConnections(ctx context.Context, v *view, held secrets) (reports []connReport) {
	networks := map[string]*networkView{}
	if v.spec != nil {
		// A claim from before a restart may be one that the clerk has since overruled. But
		// if the clerk is away, it is the best there is.
		own := v.reports[c.Node.Addr()]
		current := own != nil && own.Boot == c.boot || time.Since(c.started) > 2*c.Config.Network.FailAfter
		for _, network := range v.spec.Networks {
			networks[network.Name] = newNetworkView(v, network, c.Node.Addr(), c.ip, current)
		}
	}
	open := map[string]int{}
	for key, s := range c.conns {
		ch := networks[key.network]
		if s.justGaveUp() {
			c.backOff(v, s)
		}
		// A clerk that is away leaves a failed connection its assignment, in which a new one starts after the rest.
		_, resting := c.resting[key.network]
		s.client.SetKeys(held.Keys[key.network])
		if ch == nil || s.login != held.Logins[key.network] || !s.follow(ch) || s.retired && !resting {
			s.close()
		}
		if s.isClosed() {
			delete(c.conns, key)
			c.Health.Clear(s.warning())
			continue
		}
		r := s.report()
		if reports = append(reports, r); r.State != api.Sunk {
			open[key.network]++
		}
	}
	for network, ch := range networks {
		login, known := held.Logins[network]
		_, resting := c.resting[network]
		for id := range ch.assignments {
			if key := (connKey{network, id}); known && !resting && c.conns[key] == nil && open[network] < ch.room {
				s := newConnection(key, login, c.logs, c.Health, c.changed)
				c.conns[key] = s
				s.client.SetKeys(held.Keys[network])
				s.follow(ch)
				s.start(ctx, &c.tasks)
				reports = append(reports, s.report())
				open[network]++
			}
		}
	}
	slices.SortFunc(reports, func(a, b connReport) int { return cmp.Or(cmp.Compare(a.Network, b.Network), a.ID-b.ID) })
	return reports
}

// backOff rests the node from a network on which a connection has given up.
func (c *worker) backOff(v *view, s *connection) {
	if v.spec != nil {
		c.resting[s.network] = time.Now().Add(time.Duration(v.spec.RetryAfter))
	}
	for _, other := range c.conns {
		if other.network == s.network && !other.retired {
			return
		}
	}
	c.logs.Append(irclog.Entry{At: time.Now(), Network: s.network, Type: irclog.Event, Text: irclog.AllDead})
}

// shipTo has the spool go to a database, or with "" stay where it is.
func (c *worker) shipTo(ctx context.Context, url string) {
	if url == c.shipsTo {
		return
	}
	if c.shipsTo != "" {
		c.stopShipping()
	}
	note := func(err error) {
		c.Health.Set("fleet-postgres", "the fleet's logs wait on this disk until PostgreSQL takes them", err)
		if failing := err != nil; c.spooling.Swap(failing) != failing {
			c.changed.Ring()
		}
	}
	if c.shipsTo = url; url == "" {
		note(nil)
		return
	}
	ctx, cancel := context.WithCancel(ctx)
	var shipper sync.WaitGroup
	shipper.Go(func() { c.logs.Ship(ctx, url, note) })
	c.stopShipping = func() {
		cancel()
		shipper.Wait()
	}
}

// stop is for once ctx has ended, and with it every connection.
func (c *worker) stop(ctx context.Context) {
	c.tasks.Wait()
	networks := map[string]bool{}
	for key := range c.conns {
		networks[key.network] = true
	}
	for network := range networks {
		c.logs.Append(irclog.Entry{At: time.Now(), Network: network, Type: irclog.Event, Text: irclog.Terminated})
	}
	if c.shipsTo != "" {
		c.stopShipping()
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
		defer cancel()
		if err := c.logs.Drain(ctx, c.shipsTo); err != nil {
			c.Log.Warn("some of the fleet's logs stay in the spool until the next start", "error", err)
		}
	}
}
