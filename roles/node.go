// Package roles is the node: it joins the network, and then acts as clerk, dispatcher
// or tester.
//
// A node is a few loops around its network cache. Each looks at what the cache and the
// host say now, and does what is due; none depends on having seen a particular
// message. So a lost, late or repeated message, or a restart, needs no code of its own.
package roles

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/batch"
	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
	"github.com/bwaa-net/bwaa/trial"
)

// A Host runs the bot. It is a *trial.Host, except in simulations.
type Host interface {
	Status() (trial.Status, <-chan struct{})
	Do(context.Context, trial.Task) netcache.Result
	Acknowledge(*netcache.Report)
	Upgrade(ctx context.Context, rev string, target netcache.Head) (netcache.Result, error)
	Rollback(ctx context.Context, target netcache.Head) (netcache.Result, error)
}

// A Transport reaches other nodes.
type Transport interface {
	Call(ctx context.Context, to peer.Target, op string, request, reply any) error
	Introduce(ctx context.Context, to peer.Target, op string, request, reply any) (netcache.Key, error)
	Died(context.Context, netcache.Addr) bool
}

// An Outbox takes posts for the bwaadcast channels.
type Outbox interface {
	Add(bwaadcast.Post) (sent <-chan struct{}, err error)
}

// A Directory is what a node can learn before it has joined.
type Directory interface {
	// Identify returns the node's GitHub user, and whether it is meant to be the clerk.
	// A *config.Error ends the node; other errors are retried.
	Identify(context.Context) (user string, clerk bool, err error)
	// Clerks returns the clerks that have announced themselves in NETINIT from the
	// clerk's account, in the order of their latest posts. One for which nothing vouches has no key.
	Clerks(context.Context) ([]peer.Target, error)
	// Ranks returns the latest post in RANK of each bot.
	Ranks(context.Context) (map[bwaadcast.Speaker]bwaadcast.Post, error)
}

// Options are the parts that a Node is made of.
type Options struct {
	Config    *config.Config
	Key       ed25519.PrivateKey
	Cache     *netcache.Cache
	Host      Host
	Transport Transport
	Outbox    Outbox
	Directory Directory
	Council   Council // nil unless the node is a deputy
	Sloth     *sloth.Delay
	Log       *slog.Logger
	Health    *health.Board
	// Nudged is called on the clerk when some node has had a hint that GitHub has news,
	// of the given pull request if that is not 0. It must not block.
	Nudged func(pr int)
}

// A Node is one host's member of the network.
type Node struct {
	opts  Options
	cfg   *config.Config
	cache *netcache.Cache
	addr  netcache.Addr
	key   netcache.Key

	life context.Context // ends with Run
	end  context.CancelFunc

	own       *shared[ownState]
	urgent    *shared[netcache.Version] // of the last delta that is more than routine
	trusting  sync.RWMutex              // held to change the clerk, and shared while its news is taken in
	inTouchAt atomic.Pointer[time.Time] // when it last asked for news that then came whole
	checkIns  batch.Writer[netcache.Change]
	journal   journal
	roll      roll
	search    clerkSearch
	behind    retry.Bell // rings when only the clerk can bring the cache up to date
	handlers  map[string]handler
	duties    []func(context.Context)
	joins     chan netcache.Addr // new members of the class that this node dispatches
}

// ownState is what a node knows besides its cache and its host.
type ownState struct {
	user   string
	joined bool        // it has checked in since it started, and the clerk has not disowned it
	clerk  peer.Target // the clerk that it trusts, which may be itself
	rising bool        // it is paying its sloth on the way to the office
	adrift bool        // it has lost its leader, so its cache may be stale
	office bool        // it holds the clerk's office

	unseated bool // it is a deputy with an empty store, and the clerk has said that it has no seat

	classOrder *sloth.Order // from its dispatcher, or from itself as one
	earlyOrder *sloth.Order // from its operator, before it had the office to give it
	ranks      map[bwaadcast.Speaker]bwaadcast.Post
}

// The notes that a node keeps in its cache.
const (
	clerkNote = "clerk"
	orderNote = "class-order"
)

// New returns a node that has not yet joined.
func New(opts Options) (*Node, error) {
	n := &Node{
		opts:   opts,
		cfg:    opts.Config,
		cache:  opts.Cache,
		addr:   opts.Config.Addr,
		key:    netcache.KeyOf(opts.Key.Public().(ed25519.PublicKey)),
		roll:   roll{heard: map[netcache.Addr]time.Time{}, suspects: make(chan netcache.Addr, 1024)},
		behind: retry.NewBell(),
		joins:  make(chan netcache.Addr, 1024),
	}
	n.life, n.end = context.WithCancel(context.Background())
	var own ownState
	if err := errors.Join(n.cache.Note(clerkNote, &own.clerk), n.cache.Note(orderNote, &own.classOrder)); err != nil {
		return nil, err
	}
	n.own, n.urgent = newShared(own), newShared(netcache.Version{})
	n.search.n, n.search.askDeputies, n.search.readNetinit = n, retry.NewBell(), retry.NewBell()
	n.routes()
	n.cache.Observe(n.observe)
	n.opts.Sloth.Set(n.dueSloth(n.look(nil)))
	return n, nil
}

// AsClerk adds a duty: a function that runs whenever this node holds the clerk's
// office, until its context ends. It must be called before Run.
func (n *Node) AsClerk(duty func(context.Context)) { n.duties = append(n.duties, duty) }

// Run is the node's life. It returns nil once ctx has ended, or the error that makes
// joining impossible.
func (n *Node) Run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	var loops sync.WaitGroup
	defer loops.Wait()
	defer stop()
	defer n.end()
	for _, loop := range []func(context.Context){n.keepSloth, n.follow, n.catchUp, n.search.seekDeputy, n.search.seekAnnounced, n.callRoll, n.dispatch, n.welcome, n.work, n.judge} {
		loops.Go(func() { loop(ctx) })
	}
	if err := n.belong(ctx); ctx.Err() == nil {
		return err
	}
	return nil
}

// View calls fn with the network's state, as Cache.View does.
func (n *Node) View(fn func(*netcache.State)) <-chan struct{} { return n.cache.View(fn) }

// Addr returns the node's address.
func (n *Node) Addr() netcache.Addr { return n.addr }

// observe logs the network's activity, and notices urgent news and new members of this node's class.
func (n *Node) observe(d netcache.Delta) {
	if d.Kind != "join" && d.Kind != "leave" && d.Kind != "status" {
		n.urgent.update(func(v *netcache.Version) { *v = d.Version })
	}
	var self *netcache.Bot
	n.cache.View(func(s *netcache.State) { self = s.Bots[n.addr] })
	level := slog.LevelInfo
	switch d.Kind {
	case "status", "record", "prune", "free", "lineage":
		level = slog.LevelDebug
	case "decision":
		if d.Rows.Decisions[n.addr] == nil && (self == nil || self.Role != netcache.Clerk) {
			level = slog.LevelDebug
		}
	case "join":
		for addr, b := range d.Rows.Bots {
			if b != nil && b.Role == netcache.Tester && self != nil && self.Role == netcache.Dispatcher && b.Head == self.Head {
				select {
				case n.joins <- addr:
				default: // a welcome is only a courtesy
				}
			}
		}
	}
	n.opts.Log.Log(context.Background(), level, clip.Line(d.Note, 1000), "version", d.Version.Seq)
}
