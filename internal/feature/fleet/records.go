package fleet

import (
	"bytes"
	"encoding/json"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/netcache"
)

// The fleet's records, and the version of their format.
const (
	specRecord   = "fleet/spec" // the network's: what to log
	planRecord   = "fleet/plan" // the network's: who logs what
	reportRecord = "fleet"      // each bot's: what it does log
	format       = 1
)

type versioned struct {
	Format int `json:"format"`
}

func (v versioned) readable() bool { return v.Format == format }

// A spec is the part of the clerk's config that is no secret.
type spec struct {
	versioned
	Source     netcache.Addr     `json:"source"`  // whose config it is from
	Secrets    string            `json:"secrets"` // the revision that goes with it
	Networks   []networkSpec     `json:"networks"`
	Postgres   bool              `json:"postgres"`
	Retention  netcache.Duration `json:"retention"`
	MaxSize    uint64            `json:"max_size"`
	RetryAfter netcache.Duration `json:"retry_after"`
	Extended   bool              `json:"extended,omitempty"` // as its secrets are
}

type networkSpec struct {
	Name          string   `json:"name"`
	Channels      []string `json:"channels"`
	PerIP         int      `json:"per_ip"`
	PerConnection int      `json:"per_connection,omitempty"`
}

// A plan is the clerk's division of the channels.
type plan struct {
	versioned
	LastID   int                    `json:"last_id"`
	Networks map[string]networkPlan `json:"networks"`
}

type networkPlan struct {
	ChanLimit   int          `json:"chan_limit,omitempty"` // the server's, as last reported
	Shared      bool         `json:"shared,omitempty"`     // likewise; it then has one connection
	Assignments []assignment `json:"berths"`
	Kicked      []string     `json:"kicked,omitempty"` // no connection may join these
}

// An assignment is the place for one connection.
type assignment struct {
	ID       int           `json:"id"`
	Node     netcache.Addr `json:"node"`
	Channels []string      `json:"channels"`
}

// A report is a node's account of its part.
type report struct {
	versioned
	Boot     string       `json:"boot"` // new with each start
	IP       string       `json:"ip"`
	Willing  bool         `json:"willing"`
	Spooling bool         `json:"spooling,omitempty"` // it cannot reach PostgreSQL
	Resting  []string     `json:"resting,omitempty"`  // networks on which it opens no connection for now
	Conns    []connReport `json:"ships,omitempty"`
}

// A connReport is about one connection. Its lists of channels are also its claim to them.
type connReport struct {
	Network   string              `json:"network"`
	ID        int                 `json:"id"`
	State     api.ConnectionState `json:"state"`
	Nick      string              `json:"nick,omitempty"`
	Mask      irc.Source          `json:"mask,omitempty"` // as others see it; unknown until it has joined a channel
	Lag       netcache.Duration   `json:"lag,omitempty"`
	ChanLimit int                 `json:"chan_limit,omitempty"`
	Shared    bool                `json:"shared,omitempty"` // as in irc.State
	Joined    []string            `json:"joined,omitempty"`
	Pending   []string            `json:"pending,omitempty"`
	Refused   map[string][]string `json:"refused,omitempty"` // by reason
	Kicked    []string            `json:"kicked,omitempty"`
	Expects   []string            `json:"expects,omitempty"` // the nicks that are to take channels over from it
}

func (r *report) conn(network string, id int) *connReport {
	if r == nil {
		return nil
	}
	if i := slices.IndexFunc(r.Conns, func(s connReport) bool { return s.ID == id && s.Network == network }); i >= 0 {
		return &r.Conns[i]
	}
	return nil
}

// A cachedRecord decodes a record, unless it is the same as the last time.
type cachedRecord[T interface{ readable() bool }] struct {
	raw   json.RawMessage
	value *T
}

func (m *cachedRecord[T]) read(raw json.RawMessage) *T {
	if !bytes.Equal(raw, m.raw) {
		if m.raw, m.value = raw, new(T); json.Unmarshal(raw, m.value) != nil || !(*m.value).readable() {
			m.value = nil
		}
	}
	return m.value
}

// A view is the fleet's records at one moment. Nothing in it is ever changed.
type view struct {
	spec    *spec // nil if the network has no fleet
	plan    plan
	clerk   netcache.Addr
	reports map[netcache.Addr]*report
	left    map[netcache.Addr]time.Time // when each of those that are not listed was unlisted
}

func (v *view) listed(addr netcache.Addr) bool {
	_, gone := v.left[addr]
	return !gone
}

// A reader makes views. The zero reader is ready.
type reader struct {
	spec    cachedRecord[spec]
	plan    cachedRecord[plan]
	reports map[netcache.Addr]cachedRecord[report]
}

func (r *reader) read(s *netcache.State) *view {
	v := &view{spec: r.spec.read(s.Record("", specRecord)), clerk: s.Network.Clerk}
	if p := r.plan.read(s.Record("", planRecord)); p != nil {
		v.plan = *p
	}
	if v.spec == nil {
		return v
	}
	v.reports, v.left = map[netcache.Addr]*report{}, map[netcache.Addr]time.Time{}
	memos := map[netcache.Addr]cachedRecord[report]{}
	for _, record := range s.Records {
		if addr := record.Owner; addr != "" && record.Name == reportRecord {
			m := r.reports[addr]
			if m.read(record.Value) != nil {
				v.reports[addr] = m.value
			}
			if memos[addr] = m; s.Former[addr] != nil {
				v.left[addr] = s.Former[addr].Left
			}
		}
	}
	r.reports = memos
	return v
}
