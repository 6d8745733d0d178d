// Package roles is the node: it joins the network, and then acts as clerk, dispatcher
// or tester.
//
// A Node only holds its parts. Those that play a role are in this package, one to a file, and those
// that every role needs are in internal/cluster.
//
// The parts are loops around the network cache. Each looks at what the cache and the
// host say now, and does what is due; none depends on having seen a particular
// message. So a lost, late or repeated message, or a restart, needs no code of its own.
package roles

import (
	"context"
	"crypto/ed25519"
	"log/slog"
	"sync"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/cluster/behavior"
	"github.com/bwaa-net/bwaa/internal/cluster/discovery"
	"github.com/bwaa-net/bwaa/internal/cluster/follow"
	"github.com/bwaa-net/bwaa/internal/cluster/liveness"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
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
	// SetActive, if not nil, has the host run a singleton or stand by. It is called again and again, and must
	// not block.
	SetActive func(active bool)
}

// A Node is one host's member of the network.
type Node struct {
	common
	delay    *sloth.Delay
	follower *follow.Follower
	clerk    *clerk
	joiner   *joiner
	loops    []func(context.Context)

	life context.Context // ends with Run
	end  context.CancelCauseFunc
}

// common is what the part for each role works with.
type common struct {
	self   *member.Member
	router *protocol.Router
	bot    *behavior.Performer
}

// New returns a node that has not yet joined.
func New(opts Options) (*Node, error) {
	self, err := newMember(opts)
	if err != nil {
		return nil, err
	}
	c := common{
		self, protocol.NewRouter(self, opts.Transport), behavior.NewPerformer(self, opts.Sloth, opts.Outbox.Add),
	}
	orders, err := behavior.NewOrders(self, c.bot)
	if err != nil {
		return nil, err
	}
	finder := discovery.New(self, c.router, opts.Directory.Clerks)
	monitor := liveness.New(self, c.router)
	n := &Node{common: c, delay: opts.Sloth, follower: follow.NewFollower(self, c.router, finder, orders)}
	follow.NewFeed(n.follower, monitor)

	seat := &seat{common: c, council: opts.Council}
	n.joiner = &joiner{
		common: c, directory: opts.Directory, host: opts.Host, finder: finder, orders: orders, seat: seat,
	}
	n.clerk = &clerk{common: c, finder: finder, joiner: n.joiner, seat: seat}
	n.clerk.registrar = &registrar{common: c, directory: opts.Directory, monitor: monitor, seat: seat}
	dispatcher := newDispatcher(c)
	n.loops = []func(context.Context){
		orders.Run, finder.Run, monitor.Run, n.follower.Run, n.follower.CatchUp,
		dispatcher.dispatch, dispatcher.welcome,
		(&worker{c, opts.Host}).run, (&decider{c, opts.Council != nil}).run,
	}
	if opts.SetActive != nil {
		n.loops = append(n.loops, func(ctx context.Context) { followActive(ctx, self, opts.SetActive) })
	}
	n.life, n.end = context.WithCancelCause(context.Background())

	protocol.Handle(c.router, protocol.Ping, protocol.Anyone, seat.servePing)
	n.clerk.route(opts.Nudged)
	routeOperator(n, opts.Host, orders)
	self.Cache.Observe(func(d netcache.Delta) { logNews(self, d) })
	return n, nil
}

func newMember(opts Options) (*member.Member, error) {
	who := member.Options{
		Config: opts.Config, Cache: opts.Cache, Log: opts.Log, Health: opts.Health,
		PrivateKey: opts.Key, HostStatus: opts.Host.Status,
	}
	if opts.Council != nil {
		who.Replicate = opts.Council.Replicate
	}
	return member.New(who)
}

// Run is the node's life. It returns nil once ctx has ended, or the error that makes
// joining impossible.
func (n *Node) Run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	var loops sync.WaitGroup
	defer loops.Wait()
	defer stop()
	defer func() { n.end(context.Cause(ctx)) }()
	for _, loop := range n.loops {
		loops.Go(func() { loop(ctx) })
	}
	if err := n.belong(ctx); ctx.Err() == nil {
		return err
	}
	return nil
}

// belong gets the node into the network and keeps it there.
func (n *Node) belong(ctx context.Context) error {
	wouldBeClerk, err := n.joiner.identify(ctx)
	switch cfg := n.self.Config; {
	case err != nil:
		return err
	case n.clerk.seat.council != nil:
		return (&deputy{n.common, n.clerk, n.clerk.seat}).run(ctx, wouldBeClerk)
	case wouldBeClerk && len(cfg.Network.Deputies) > 0:
		return cfg.Errorf("network.deputies", "lacks the clerk's own address, %s", n.self.Addr)
	case wouldBeClerk:
		if err := n.clerk.runForOffice(ctx); err != nil {
			return err
		}
	}
	return n.joiner.stayListed(ctx)
}

// AsClerk adds a duty: a function that runs whenever this node holds the clerk's
// office, until its context ends. It must be called before Run.
func (n *Node) AsClerk(duty func(context.Context)) { n.clerk.duties = append(n.clerk.duties, duty) }

// Serve answers a peer, or this node's operator.
func (n *Node) Serve(ctx context.Context, r peer.Request) (any, error) { return n.router.Serve(ctx, r) }

// View calls fn with the network's state, as Cache.View does.
func (n *Node) View(fn func(*netcache.State)) <-chan struct{} { return n.self.Cache.View(fn) }

// Commit makes a change to the network. Only the clerk can.
func (n *Node) Commit(change netcache.Change) error { return n.self.Commit(change) }

// Addr returns the node's address.
func (n *Node) Addr() netcache.Addr { return n.self.Addr }

// Member reports whether key is this node's, or has checked in from addr.
func (n *Node) Member(addr netcache.Addr, key netcache.Key) bool { return n.self.Knows(addr, key) }

// Vouch reports whether a key is the clerk's or a deputy's.
func (n *Node) Vouch(key netcache.Key) bool { return n.self.Vouch(key) }

// InTouch reports whether the node has had the clerk's news so lately that it cannot have
// been unlisted for its silence.
func (n *Node) InTouch() bool { return n.follower.InTouch() }

// Introduce posts the bot's role to NETINIT, and a tester's rank to RANK.
func (n *Node) Introduce() { n.bot.Introduce() }
