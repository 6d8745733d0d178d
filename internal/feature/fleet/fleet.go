// Package fleet logs IRC channels from the nodes of a network, each line once.
//
// The clerk publishes what is to be logged, and a plan of who logs it. Each node keeps
// the connections that the plan gives it, and reports on them. All three are records in the
// network cache, and each side acts on what they say now.
package fleet

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"net"
	"path/filepath"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/feature/irclog"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/roles"
)

// The fleet's files in the data folder.
const (
	storeFile   = "fleet.db"
	secretsFile = "fleet-secrets.json"
)

// pause lets changes gather before a loop looks again, since every record that it writes
// goes to every node.
const pause = 50 * time.Millisecond

// Options are the parts that a Fleet is made of.
type Options struct {
	Config *config.Config
	Node   *roles.Node
	Log    *slog.Logger
	Health *health.Board
}

// A Fleet is one node's part in the fleet. Every node has one, since the clerk's config is
// enough to put it to work; until then it opens nothing.
type Fleet struct {
	Options
	enabled    bool
	ip         string
	own        *spec // nil unless this node's config names networks
	ownSecrets secrets

	secrets  secretStore
	changed  retry.Bell // on this node, as opposed to in the cache
	planning sync.Mutex // held from reading the plan to writing it

	mu    sync.Mutex
	store *irclog.Store
}

// New gives a node, which does not run yet, the fleet's duty and commands.
func New(opts Options) (*Fleet, error) {
	f := &Fleet{Options: opts, enabled: true, changed: retry.NewBell()}
	f.ip, _, _ = net.SplitHostPort(string(opts.Node.Addr())) // it is valid
	if err := f.readConfig(); err != nil {
		return nil, err
	}
	f.secrets.path = f.path(secretsFile)
	f.secrets.load()
	f.Node.AsClerk(f.keepPlan)
	roles.Offer(f.Node, askSecrets, f.serveSecrets)
	roles.Offer(f.Node, askHost, f.searchHost)
	roles.Operate(f.Node, Search, f.search)
	roles.Operate(f.Node, Rejoin, f.rejoin)
	return f, nil
}

func (f *Fleet) path(name string) string { return filepath.Join(string(f.Config.DataDir), name) }

func (f *Fleet) readConfig() error {
	c := f.Config.Fleet
	if c == nil {
		return nil
	}
	f.enabled, f.ip = c.Enabled, cmp.Or(c.IP, f.ip)
	f.ownSecrets = secrets{versioned: versioned{format}, Logins: map[string]irc.Login{}, Postgres: c.Postgres.Value(),
		Keys: map[string]map[string]string{}}
	if c.Postgres.Value() != "" {
		if err := irclog.CheckURL(c.Postgres.Value()); err != nil {
			return f.Config.Errorf("fleet.postgres", "%v", err)
		}
	}
	if c.Networks == nil {
		return nil
	}
	f.own = &spec{versioned: versioned{format}, Source: f.Node.Addr(), Postgres: c.Postgres.Value() != "",
		Retention: netcache.Duration(c.Retention), MaxSize: uint64(c.MaxSize),
		RetryAfter: netcache.Duration(c.RetryAfter)}
	for i, n := range c.Networks {
		login, err := f.Config.Login(config.FleetNetworkKey(i), n.IRC())
		if err != nil {
			return err
		}
		f.ownSecrets.Logins[n.Name] = login
		if keys := n.IRC().ChannelKeys(); len(keys) > 0 {
			f.ownSecrets.Keys[n.Name] = keys
		}
		f.own.Networks = append(f.own.Networks, networkSpec{
			n.Name, n.IRC().ChannelNames(), n.ConnectionsPerIP, n.ChannelsPerConnection,
		})
	}
	f.own.Extended = f.ownSecrets.extended()
	return nil
}

// postgres returns the database that this node writes to, if any. Its own config wins, since
// hosts may reach one database by different ways.
func (f *Fleet) postgres() string { return cmp.Or(f.ownSecrets.Postgres, f.secrets.get().Postgres) }

// Run logs what the plan gives this node, until ctx ends.
func (f *Fleet) Run(ctx context.Context) {
	c := &worker{
		Fleet: f, boot: rand.Text(), started: time.Now(), conns: map[connKey]*connection{},
		resting: map[string]time.Time{}, reported: retry.NewBell(),
	}
	var loops sync.WaitGroup
	loops.Go(func() { f.keepSecrets(ctx) })
	c.run(ctx)
	loops.Wait()
}

// Close is for when the node has stopped, and serves no more searches.
func (f *Fleet) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.store == nil {
		return nil
	}
	return f.store.Close()
}

func (f *Fleet) openStore() (_ *irclog.Store, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.store == nil {
		f.store, err = irclog.Open(f.path(storeFile), f.Health)
	}
	return f.store, err
}

func (f *Fleet) look(r *reader) (v *view, changed <-chan struct{}) {
	changed = f.Node.View(func(s *netcache.State) { v = r.read(s) })
	return v, changed
}

// wait returns when it is time to look again, and reports whether ctx is still live.
func wait(ctx context.Context, changed, rung <-chan struct{}, limit time.Duration) bool {
	select {
	case <-changed:
	case <-rung:
	case <-time.After(limit):
	case <-ctx.Done():
	}
	return retry.Sleep(ctx, pause)
}
