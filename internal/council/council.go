// Package council replicates the clerk's office among its deputies, with Raft.
//
// The leader decides each change as a lone clerk does, and Raft carries the resulting
// update. A change counts once a majority has it, so a minority side gives no orders.
package council

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/bwaa-net/bwaa/internal/peer"
	"github.com/bwaa-net/bwaa/internal/retry"
	"github.com/bwaa-net/bwaa/netcache"
)

// Options are the parts that a Council is made of.
type Options struct {
	Dir       string
	Self      peer.Target
	Client    *peer.Client
	FailAfter time.Duration
	// Vouch reports whether the network cache knows a key as the clerk's or a deputy's. That
	// is how a deputy knows its leader before it has any Raft state.
	Vouch func(netcache.Key) bool
}

// A Council is one deputy's part in the replication.
type Council struct {
	opts      Options
	raft      *raft.Raft
	store     *store
	ledger    *ledger
	stream    *stream
	transport *raft.NetworkTransport
	elected   retry.Bell
	end       context.CancelFunc
	tasks     sync.WaitGroup

	mu      sync.Mutex
	endTerm context.CancelFunc
}

// Open starts a deputy from its folder, which it makes if need be.
func Open(opts Options) (_ *Council, err error) {
	c := &Council{opts: opts, ledger: &ledger{}, elected: retry.NewBell(), endTerm: func() {}}
	if c.store, err = openStore(opts.Dir); err != nil {
		return nil, err
	}
	c.stream = newStream(opts)
	quiet := hclog.NewNullLogger() // what matters shows as a warning about the clerk
	c.transport = raft.NewNetworkTransportWithLogger(c.stream, 2, opts.FailAfter, quiet)
	leading := make(chan bool, 16)
	cfg := raft.DefaultConfig()
	cfg.LocalID, cfg.Logger, cfg.NotifyCh = raft.ServerID(opts.Self.Key), quiet, leading
	cfg.HeartbeatTimeout, cfg.ElectionTimeout, cfg.LeaderLeaseTimeout = opts.FailAfter/2, opts.FailAfter/2, opts.FailAfter/2
	cfg.CommitTimeout = opts.FailAfter / 3 // followers read nothing from their copy until they lead
	cfg.SnapshotThreshold, cfg.TrailingLogs, cfg.SnapshotInterval = 2048, 1024, 30*time.Second
	cfg.ShutdownOnRemove = false
	if c.raft, err = raft.NewRaft(cfg, c.ledger, c.store.log, c.store.log, c.store.snapshots, c.transport); err != nil {
		return nil, c.store.setAside(errors.Join(err, c.transport.Close()))
	}
	var ctx context.Context
	ctx, c.end = context.WithCancel(context.Background())
	c.tasks.Go(func() { c.watchLeadership(ctx, leading) })
	c.tasks.Go(func() { c.watchLeader(ctx) })
	return c, nil
}

// Close stops the deputy.
func (c *Council) Close() error {
	err := errors.Join(c.transport.Close(), c.raft.Shutdown().Error())
	c.end()
	c.tasks.Wait()
	return errors.Join(err, c.store.log.Close())
}

func (c *Council) servers() []raft.Server { return c.raft.GetConfiguration().Configuration().Servers }

// Founded reports whether this deputy is part of a council yet.
func (c *Council) Founded() bool { return c.raft.LastIndex() > 0 }

// Found starts a council of this deputy alone.
func (c *Council) Found() error {
	self := raft.Server{ID: raft.ServerID(c.opts.Self.Key), Address: addressOf(c.opts.Self)}
	return c.raft.BootstrapCluster(raft.Configuration{Servers: []raft.Server{self}}).Error()
}

func (c *Council) watchLeadership(ctx context.Context, leading <-chan bool) {
	for {
		select {
		case <-ctx.Done():
			return
		case is := <-leading:
			if is {
				c.elected.Ring()
			} else {
				c.resign()
			}
		}
	}
}

func (c *Council) resign() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.endTerm()
}

// Lead waits until this deputy leads, and returns its term and the state to go on from.
// A new council takes that state from seed.
func (c *Council) Lead(ctx context.Context, seed func() netcache.Snapshot) (context.Context, netcache.Snapshot, error) {
	for ctx.Err() == nil {
		if c.raft.State() != raft.Leader {
			if servers := c.servers(); len(servers) == 1 && servers[0].Address == addressOf(c.opts.Self) {
				c.stand() // there is nobody to wait for
			}
			select {
			case <-c.elected:
			case <-ctx.Done():
			}
			continue
		}
		term, end := context.WithCancel(ctx)
		c.mu.Lock()
		c.endTerm()
		c.endTerm = end
		c.mu.Unlock()
		err := c.raft.Barrier(c.opts.FailAfter).Error()
		if err == nil && !c.ledger.seeded() {
			err = c.append(entry{Seed: new(seed())})
		}
		if err == nil {
			return term, c.ledger.copy(), nil
		}
		retry.Sleep(ctx, c.opts.FailAfter/30)
	}
	return nil, netcache.Snapshot{}, ctx.Err()
}

// Replicate returns nil once a majority has the update. After an error its fate is not
// known, so the term ends; the next one starts from what the council really holds.
func (c *Council) Replicate(u netcache.Update) error {
	if err := c.append(entry{Update: &u}); err != nil {
		c.resign()
		return peer.Errorf(peer.NotClerk, "%s has lost the majority of the deputies: %v", c.opts.Self.Addr, err)
	}
	return nil
}

func (c *Council) append(e entry) error {
	text, err := json.Marshal(e)
	if err != nil {
		return err
	}
	future := c.raft.Apply(text, c.opts.FailAfter)
	if err := future.Error(); err != nil {
		return err
	}
	err, _ = future.Response().(error)
	return err
}

// Seat makes the voters match the deputies. Present ones get a seat, and absent ones keep
// theirs. It returns how many seats there are.
func (c *Council) Seat(present, absent []peer.Target) (int, error) {
	var seated []peer.Target
	for _, s := range c.servers() {
		if deputy := targetOf(s.Address); slices.Contains(present, deputy) || slices.Contains(absent, deputy) {
			seated = append(seated, deputy)
		} else if err := c.raft.RemoveServer(s.ID, 0, c.opts.FailAfter).Error(); err != nil {
			return 0, fmt.Errorf("unseating %s: %w", deputy.Addr, err)
		}
	}
	waiting := slices.DeleteFunc(slices.Clone(present), func(t peer.Target) bool { return slices.Contains(seated, t) })
	if len(seated)+len(waiting) < 3 {
		return len(seated), nil // two voters would stop if either did, which is worse than one
	}
	for _, deputy := range waiting {
		if err := c.raft.AddVoter(raft.ServerID(deputy.Key), addressOf(deputy), 0, c.opts.FailAfter).Error(); err != nil {
			return 0, fmt.Errorf("seating %s: %w", deputy.Addr, err)
		}
	}
	return len(seated) + len(waiting), nil
}

// A Raft address holds the key too, so that every connection can be checked.
func addressOf(t peer.Target) raft.ServerAddress {
	return raft.ServerAddress(string(t.Key) + "@" + string(t.Addr))
}

func targetOf(address raft.ServerAddress) peer.Target {
	key, addr, _ := strings.Cut(string(address), "@")
	return peer.Target{Addr: netcache.Addr(addr), Key: netcache.Key(key)}
}
