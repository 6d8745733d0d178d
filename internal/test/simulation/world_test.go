// Package simulation runs real nodes on a fake clock: the real roles, cache, outbox and
// GitHub desk, with the wire, the hosts and git replaced by twins in memory.
package simulation

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/forge/channels"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/internal/forge/pulls"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/roles"
	"github.com/bwaa-net/bwaa/sloth"
)

// A world is one network. It must be used within one synctest bubble.
type world struct {
	t      *testing.T
	dir    string
	github *mockgithub.Server
	git    *history
	wire   *wire
	nodes  []*node
	silent bool // nothing is posted to the channels, which saves a third of the time
	// onDelta is shown each version that a node's cache passes through, if it is set.
	onDelta func(netcache.Addr, *netcache.State)
	onHost  func(*host) // is shown each new host, if it is set

	mu  sync.Mutex
	log []string
}

// simulate runs a test in a new world, and stops all its nodes at the end.
func simulate(t *testing.T, test func(*world)) {
	t.Helper()
	// The databases are real, and in memory where the system allows.
	dir, err := os.MkdirTemp("/dev/shm", "bwaa-simulation-")
	if err != nil {
		dir = t.TempDir()
	}
	defer os.RemoveAll(dir)
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, dir: dir, git: newHistory()}
		w.github = mockgithub.New("acme/bot", w.git.merge)
		w.github.AddUser("writer", mockgithub.Write)
		w.wire = &wire{
			random: rand.New(rand.NewPCG(1, 1)), nodes: map[netcache.Addr]*life{}, sides: map[netcache.Addr]int{},
		}
		defer func() {
			for _, n := range w.nodes {
				n.crash()
			}
			time.Sleep(5 * time.Minute) // for the messages that are still on their way
			if t.Failed() {
				t.Log("the end of the log:\n" + strings.Join(w.log[max(0, len(w.log)-150):], ""))
			}
		}()
		test(w)
	})
}

func (w *world) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.log = append(w.log[max(0, len(w.log)-1000):], string(line))
	return len(line), nil
}

// A node is a host across its crashes.
type node struct {
	w    *world
	cfg  *config.Config
	key  ed25519.PrivateKey
	host *host
	*life
}

// A life is a node between a start and a crash.
type life struct {
	roles  *roles.Node
	cache  *netcache.Cache
	outbox *bwaadcast.Outbox
	health *health.Board
	key    netcache.Key
	ctx    context.Context
	end    context.CancelFunc
	tasks  sync.WaitGroup
}

const baseConfig = `listen: 127.0.0.1:%d
github: {repo: acme/bot, user: %s, token: %s}
network: {clerk: "127.0.0.1:1", secret: secret}
bot: {run: bot}
`

// add starts a node on the tip. The first is the clerk.
func (w *world) add(user string, layers ...string) *node {
	number := len(w.nodes) + 1
	cfg := testenv.Must(config.Parse("config.yaml", fmt.Sprintf(baseConfig, number, user, mockgithub.Token(user))))
	for _, layer := range layers {
		testenv.OK(w.t, cfg.Overlay("layer.yaml", layer))
	}
	testenv.OK(w.t, cfg.ForNode())
	if user != "acme" {
		w.github.AddUser(user, mockgithub.Read)
	}
	seed := sha256.Sum256([]byte(cfg.Addr))
	n := &node{w: w, cfg: cfg, key: ed25519.NewKeyFromSeed(seed[:]), host: newHost(w.git)}
	if w.onHost != nil {
		w.onHost(n.host)
	}
	w.nodes = append(w.nodes, n)
	n.start()
	return n
}

func (n *node) start() {
	w, cfg := n.w, n.cfg
	log := slog.New(slog.NewTextHandler(w, nil)).With("node", cfg.Addr)
	l := &life{health: health.NewBoard(log, redact.New()), key: netcache.KeyOf(n.key.Public().(ed25519.PublicKey))}
	l.ctx, l.end = context.WithCancel(context.Background())
	l.cache = testenv.Must(netcache.Open(filepath.Join(w.dir, string(cfg.Addr)+"-cache")))
	l.outbox = testenv.Must(bwaadcast.Open(filepath.Join(w.dir, string(cfg.Addr)+"-outbox")))
	writes := testenv.Must(budget.New(cfg.GitHub.Writes, cfg.Addr, l.cache))
	hub := testenv.Must(github.New(cfg.GitHub, w.github, writes))
	clerkDesk := pulls.New(cfg, hub, w.git, log, l.health)
	other := cfg.GitHub
	other.Repo = cfg.ChannelsRepo()
	otherHub := testenv.Must(github.New(other, w.github, writes))
	opts := roles.Options{
		Config: cfg, Key: n.key, Cache: l.cache, Host: n.host, Outbox: l.outbox,
		Sloth: sloth.NewDelay(cfg.Sloth), Log: log, Health: l.health,
		Transport: port{w.wire, cfg.Addr, l},
		Directory: &channels.Directory{Config: cfg, GitHub: hub, OtherRepo: otherHub, Notes: l.cache},
		Nudged:    clerkDesk.Nudge,
	}
	if w.silent {
		opts.Outbox, opts.Directory = silence{opts.Directory}, silence{opts.Directory}
	}
	l.roles = testenv.Must(roles.New(opts))
	issues := &channels.Issues{
		Config: cfg, GitHub: hub, OtherRepo: otherHub, Node: l.roles, Health: l.health, Key: n.key, Notes: l.cache,
	}
	if !w.silent {
		l.roles.AsClerk(issues.Keep)
	}
	l.roles.AsClerk(func(ctx context.Context) { clerkDesk.Run(ctx, l.roles) })
	if w.onDelta != nil {
		var shadow *netcache.State // the cache may take several deltas at once, or a snapshot
		l.cache.Observe(func(d netcache.Delta) {
			if shadow != nil && shadow.Version.Seq+1 == d.Version.Seq && shadow.Version.Epoch == d.Version.Epoch {
				shadow.Apply(d)
			} else {
				l.cache.View(func(s *netcache.State) { shadow = netcache.NewState(s.Copy()) })
			}
			w.onDelta(cfg.Addr, shadow)
		})
	}
	n.life = l
	w.wire.plug(cfg.Addr, l)
	if !w.silent {
		l.tasks.Go(func() { issues.Watch(l.ctx, l.outbox.Wake) })
	}
	l.tasks.Go(func() { l.outbox.Run(l.ctx, issues, l.health) })
	l.tasks.Go(func() {
		if err := l.roles.Run(l.ctx); err != nil {
			w.t.Errorf("%s gave up: %v", cfg.Addr, err)
		}
	})
}

// silence is an outbox and a directory whose channels stay empty.
type silence struct{ roles.Directory }

func (silence) Add(bwaadcast.Post) (<-chan struct{}, error) {
	sent := make(chan struct{})
	close(sent)
	return sent, nil
}

func (silence) Clerks(context.Context) ([]peer.Target, error) { return nil, nil }

// crash takes the node off the wire first, so that it has no last words.
func (n *node) crash() {
	if n.life == nil {
		return
	}
	n.w.wire.plug(n.cfg.Addr, nil)
	n.end()
	n.tasks.Wait()
	_, _ = n.cache.Close(), n.outbox.Close()
	n.life = nil
}

// state returns a copy of what the clerk knows.
func (w *world) state() *netcache.State { return w.nodes[0].state() }

func (n *node) state() (s *netcache.State) {
	synctest.Wait()
	n.cache.View(func(live *netcache.State) { s = netcache.NewState(live.Copy()) })
	return s
}

// open opens a pull request whose trial will end as given.
func (w *world) open(author string, p mockgithub.Pull, outcome netcache.TrialState) netcache.PullRef {
	ref := netcache.PullRef{Head: w.git.commit(outcome)}
	p.Head = string(ref.Head)
	ref.PR = testenv.Must(w.github.OpenPull(author, "A change", p, nil))
	return ref
}

func (w *world) push(ref netcache.PullRef, outcome netcache.TrialState) netcache.PullRef {
	ref.Head = w.git.commit(outcome)
	w.github.UpdatePull(ref.PR, func(p *mockgithub.Pull) { p.Head = string(ref.Head) })
	return ref
}

// posts returns what has arrived on a channel, in the order of its arrival.
func (w *world) posts(c bwaadcast.Channel) (list []bwaadcast.Post) {
	for _, issue := range w.github.Issues() {
		for _, comment := range issue.Comments {
			if batch, ok := channels.Parse(comment.Body); ok && batch.Channel == c {
				list = append(list, batch.Posts...)
			}
		}
	}
	return list
}

// channel returns the newest issue of a channel.
func (w *world) channel(c bwaadcast.Channel) int {
	for _, issue := range slices.Backward(w.github.Issues()) {
		if issue.Title == "[bwaa] "+string(c) {
			return issue.Number
		}
	}
	w.t.Fatalf("%s has no issue", c)
	return 0
}

// longSimulation marks the simulations that repeat the others' paths at length.
func longSimulation(t *testing.T) {
	testenv.Slow(t, "it simulates hours of traffic")
	if testenv.Race() {
		t.Skip("it takes minutes with the race detector; .ci/run also runs this package without")
	}
}
