// Package member is one node's place in the network: who it is, which clerk it trusts, and what it
// sees. Every other part of a node looks through it, and waits on it for the next change.
package member

import (
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"sync"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/trial"
)

// Options say which node a Member is.
type Options struct {
	Config *config.Config
	Cache  *netcache.Cache
	Log    *slog.Logger
	Health *health.Board

	PrivateKey ed25519.PrivateKey
	HostStatus func() (trial.Status, <-chan struct{})
	// Replicate has the deputies accept an update. It is nil unless the node is one.
	Replicate func(netcache.Update) error
}

// A Member is safe for concurrent use.
type Member struct {
	Options
	Addr netcache.Addr
	Key  netcache.Key

	trusting sync.RWMutex // held to change the clerk, and shared while its news is taken in

	mu       sync.Mutex
	standing Standing
	changed  chan struct{}
}

// A Standing is how a node stands with the clerk.
type Standing struct {
	User   string      // its account on the forge
	Joined bool        // it has checked in since it started, and the clerk has not disowned it
	Clerk  peer.Target // the clerk that it trusts, which may be itself
	Rising bool        // it is paying its sloth on the way to the office
	Office bool        // it holds the clerk's office
}

// clerkNote keeps Standing.Clerk in the cache.
const clerkNote = "clerk"

// New returns a member that has not joined, and trusts the clerk that it last did.
func New(opts Options) (*Member, error) {
	m := &Member{Options: opts, Addr: opts.Config.Addr, changed: make(chan struct{})}
	m.Key = netcache.KeyOf(opts.PrivateKey.Public().(ed25519.PublicKey))
	if err := m.Cache.Note(clerkNote, &m.standing.Clerk); err != nil {
		return nil, fmt.Errorf("reading which clerk this node trusts: %w", err)
	}
	return m, nil
}

// Standing returns how the node stands now.
func (m *Member) Standing() Standing {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.standing
}

func (m *Member) update(change func(*Standing)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(&m.standing)
	close(m.changed)
	m.changed = make(chan struct{})
}

// Wake has every loop look again. A part calls it after a change to data of its own that they act on.
func (m *Member) Wake() { m.update(func(*Standing) {}) }

// SetUser notes who the forge says that the node is.
func (m *Member) SetUser(user string) { m.update(func(s *Standing) { s.User = user }) }

// Join notes that the clerk has given the node a role.
func (m *Member) Join() { m.update(func(s *Standing) { s.Joined = true }) }

// Disown notes that the clerk does not know the node, which must check in again.
func (m *Member) Disown() {
	if s := m.Standing(); s.Joined && !s.Office {
		m.update(func(s *Standing) { s.Joined = false })
	}
}

// Target returns the node as its peers call it.
func (m *Member) Target() peer.Target { return peer.Target{Addr: m.Addr, Key: m.Key} }

// TargetOf returns a bot as its peers call it.
func TargetOf(b *netcache.Bot) peer.Target { return peer.Target{Addr: b.Addr, Key: b.Key} }
