// Package council replicates the clerk's office among its deputies, with Raft.
//
// The leader decides each change as a lone clerk does, and Raft carries the resulting
// update. A change counts once a majority has it, so a minority side gives no orders.
package council

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"os"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// Options are the parts that a Council is made of.
type Options struct {
	Dir       string
	Self      peer.Target
	Client    *peer.Client
	FailAfter time.Duration
	Log       *slog.Logger
	// Vouch reports whether the network cache knows a key as the clerk's or a deputy's. That
	// is how a deputy knows its leader before it has any Raft state.
	Vouch func(netcache.Key) bool
}

// A Council is one deputy's part in the replication.
type Council struct {
	opts  Options
	voter atomic.Pointer[voter] // replaced by Dissolve, and nil until a full disk lets the store be opened
}

// Open starts a deputy from its folder, which it makes if need be. A full disk is no error, since the
// node has a bot to run; Reopen must succeed before the deputy founds, joins or leads a council.
func Open(opts Options) (*Council, error) {
	c := &Council{opts: opts}
	if err := c.open(); err != nil && !outOfSpace(err) {
		return nil, err
	}
	return c, nil
}

// Reopen opens the store, if Open could not.
func (c *Council) Reopen() error {
	if c.voter.Load() != nil {
		return nil
	}
	return c.open()
}

func (c *Council) open() error {
	v, err := openVoter(c.opts)
	if err == nil {
		c.voter.Store(v)
	}
	return err
}

// Close stops the deputy.
func (c *Council) Close() error {
	if v := c.voter.Load(); v != nil {
		return v.close()
	}
	return nil
}

// Deaf reports whether the deputy stays out of Raft. It does from the making of its store until
// Found or Listen, since an empty store cannot tell a new deputy from one that has forgotten its votes.
func (c *Council) Deaf() bool {
	v := c.voter.Load()
	return v == nil || v.deaf.Load()
}

// Listen has the deputy take part in Raft. The caller has made sure that it has no seat from before.
func (c *Council) Listen() error { return c.voter.Load().listen() }

// Found starts a council of this deputy alone.
func (c *Council) Found() error { return c.voter.Load().found() }

// Dissolve ends a council of this deputy alone, so that another can seat it. Raft would
// take the two logs for one.
func (c *Council) Dissolve() error {
	v := c.voter.Load()
	if len(v.servers()) > 1 {
		return errors.New("other deputies have been seated meanwhile")
	}
	return errors.Join(v.close(), os.RemoveAll(v.opts.Dir), c.open())
}

// Founded reports whether this deputy is part of a council yet, or may be for all that it can read.
func (c *Council) Founded() bool {
	v := c.voter.Load()
	return v == nil || v.raft.LastIndex() > 0
}

// Voters returns who has a seat in its council.
func (c *Council) Voters() (keys []netcache.Key) {
	v := c.voter.Load()
	if v == nil {
		return nil
	}
	for _, s := range v.servers() {
		keys = append(keys, netcache.Key(s.ID))
	}
	return keys
}

// Lead waits until this deputy leads, and returns its term and the state to go on from.
// A new council takes that state from seed.
func (c *Council) Lead(ctx context.Context, seed func() netcache.Snapshot) (context.Context, netcache.Snapshot, error) {
	return c.voter.Load().lead(ctx, seed)
}

// Replicate returns nil once a majority has the update. After an error its fate is not
// known, so the term ends; the next one starts from what the council really holds.
func (c *Council) Replicate(u netcache.Update) error { return c.voter.Load().replicate(u) }

// Seat makes the voters match the deputies. Absent ones keep their seats, and present ones
// get one if probe can reach them.
func (c *Council) Seat(present, absent []peer.Target, probe func(peer.Target) error) error {
	return c.voter.Load().seat(present, absent, probe)
}

// Serve takes a connection that asked for Protocol, and returns when it is done with it.
// Only a deputy's key gets to speak.
func (c *Council) Serve(conn *tls.Conn) {
	if v := c.voter.Load(); v != nil {
		v.serve(conn)
	}
}
