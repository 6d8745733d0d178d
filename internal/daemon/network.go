package daemon

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/boltfile"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/daemon/backup"
	"github.com/bwaa-net/bwaa/internal/host"
	"github.com/bwaa-net/bwaa/netcache"
)

// A network is the parts that make a node a member, under one config. A reload builds them again,
// while the bot and the sockets stay.
type network struct {
	*daemon
	cfg     *config.Config
	health  *health.Board
	cache   *netcache.Cache
	outbox  *bwaadcast.Outbox
	closers closers

	clearWarnings func()
}

func (d *daemon) newNetwork(cfg *config.Config) *network {
	n := &network{daemon: d, cfg: cfg}
	n.health, n.clearWarnings = d.Health.Part()
	return n
}

// errReconfigured ends the network's parts after a reload. A job that was waiting for that reload has
// just begun, and their successors ask for it again.
var errReconfigured = host.ErrPostponed

// runNetwork runs the network's parts until ctx ends, anew after each reload that concerns them. Only
// under the first config is a failure the node's end: later the bot is worth more than the network.
func (d *daemon) runNetwork(ctx context.Context) error {
	n := d.first
	for reloaded := false; ; reloaded = true {
		err := n.runUntilReload(ctx)
		_ = n.Close()
		switch {
		case ctx.Err() != nil || !reloaded && !errors.Is(err, errReconfigured):
			return err
		case !errors.Is(err, errReconfigured):
			d.Health.Set("reload-network",
				"the new network settings do not work, so the node goes back to those that it started with", err)
			if n.cfg == d.Config && !retry.Sleep(ctx, upkeepEvery) {
				return nil
			}
			n = d.newNetwork(d.Config)
		default:
			d.Health.Clear("reload-network")
			n = d.newNetwork(d.current.Load())
		}
	}
}

func (n *network) runUntilReload(ctx context.Context) error {
	ctx, end := context.WithCancelCause(ctx)
	var waiting sync.WaitGroup
	defer waiting.Wait()
	defer end(nil)
	waiting.Go(func() {
		if retry.Await(ctx, n.reconfigured) {
			end(errReconfigured)
		}
	})
	err := n.standBy(ctx, n.openStores)
	if err == nil {
		err = n.run(ctx)
	}
	return cmp.Or(context.Cause(ctx), err)
}

// openStores opens those that are not open yet.
func (n *network) openStores() (err error) {
	if n.identity == nil {
		n.identity, err = peer.EnsureIdentity(n.path(control.KeyFile))
	}
	if n.cache == nil && err == nil {
		n.cache, err = openDatabase(n, backup.CacheFile, netcache.Open)
	}
	if n.outbox == nil && err == nil {
		n.outbox, err = openDatabase(n, outboxFile, bwaadcast.Open)
	}
	return err
}

// openDatabase starts afresh if the file had to be set aside: the network has what was in it.
func openDatabase[T io.Closer](n *network, name string, open func(string) (T, error)) (T, error) {
	db, err := open(n.path(name))
	if _, damaged := errors.AsType[*boltfile.DamagedError](err); damaged {
		n.health.Warn("damaged-"+name, "%v", err)
		db, err = open(n.path(name))
	}
	if err == nil {
		n.closers = append(n.closers, db)
	}
	return db, err
}

// keepCacheFile writes the cache again if it is deleted. Any write would, but a quiet network may
// make none for days.
func (n *network) keepCacheFile(ctx context.Context) {
	for retry.Sleep(ctx, upkeepEvery) {
		var err error
		if n.missing(backup.CacheFile) {
			err = n.cache.SetNote("rewritten", time.Now().UTC())
		}
		n.health.Set("cache-file", "netcache.db was deleted, and cannot be written again", err)
	}
}

// followNamed tells a host with a door whether it is the one chosen for a singleton.
func (n *network) followNamed(ctx context.Context) {
	for n.cfg.Bot.Serve != nil && ctx.Err() == nil {
		var named bool
		changed := n.cache.View(func(s *netcache.State) { named = s.Network.Active == n.cfg.Addr })
		n.host.SetNamed(named)
		retry.Await(ctx, changed)
	}
}

// Close may be called twice.
func (n *network) Close() error {
	n.closers.close(n.Log)
	n.closers = nil
	n.clearWarnings()
	return nil
}
