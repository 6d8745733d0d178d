// Package testcluster joins bare members in memory, for the tests of a node's parts. Nothing runs on
// them but the parts that a test starts.
package testcluster

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/trial"
)

// Head is the commit that every node starts on.
var Head = netcache.Head(strings.Repeat("a", 40))

// FailAfter is every node's network.fail_after.
const FailAfter = 6 * time.Second

// A Network is nodes that can call each other.
type Network struct {
	Clerk *Node

	t     *testing.T
	mu    sync.Mutex
	nodes map[netcache.Addr]*Node
	dead  map[netcache.Addr]bool
}

// A Node is a member with its router.
type Node struct {
	*member.Member
	Router *protocol.Router
	// Host is what its host says. A test changes it only before it starts a part.
	Host trial.Status

	net *Network
}

// New returns a network with a clerk.
func New(t *testing.T) *Network {
	net := &Network{t: t, nodes: map[netcache.Addr]*Node{}, dead: map[netcache.Addr]bool{}}
	net.Clerk = net.Add(Head)
	net.Clerk.BecomeClerk()
	return net
}

// Add makes a node that has not joined.
func (net *Network) Add(head netcache.Head) *Node {
	net.mu.Lock()
	defer net.mu.Unlock()
	cfg, log := config.Default(), slog.New(slog.DiscardHandler)
	cfg.Addr, cfg.Network.FailAfter = netcache.Addr(fmt.Sprint("127.0.0.1:", len(net.nodes)+1)), FailAfter
	cache := testenv.Must(netcache.Open(filepath.Join(net.t.TempDir(), "cache")))
	net.t.Cleanup(func() { _ = cache.Close() })
	_, key, err := ed25519.GenerateKey(nil)
	testenv.OK(net.t, err)
	n := &Node{
		net: net, Host: trial.Status{Release: netcache.Release{Head: head, Home: head}, Healthy: true, Tests: true},
	}
	n.Member = testenv.Must(member.New(member.Options{
		Config: cfg, Cache: cache, Log: log, Health: health.NewBoard(log, redact.New()), PrivateKey: key,
		HostStatus: func() (trial.Status, <-chan struct{}) { return n.Host, nil },
	}))
	n.Router = protocol.NewRouter(n.Member, transport{n})
	protocol.Handle(n.Router, protocol.Ping, protocol.Anyone,
		func(context.Context, peer.Request, struct{}) (control.Pong, error) {
			return control.Pong{Clerk: n.Standing().Office}, nil
		})
	net.nodes[n.Addr] = n
	return n
}

// Join adds a node that the clerk has listed.
func (net *Network) Join(head netcache.Head) *Node {
	n := net.Add(head)
	net.Commit(netcache.CheckIn{Bot: n.Bot()})
	testenv.OK(net.t, n.Trust(net.Clerk.Target()))
	n.CatchUp()
	n.Join()
	return n
}

// Commit has the clerk make changes.
func (net *Network) Commit(changes ...netcache.Change) {
	net.t.Helper()
	for _, change := range changes {
		testenv.OK(net.t, net.Clerk.Commit(change))
	}
}

// Bot returns the node as it checks in.
func (n *Node) Bot() netcache.Bot {
	return netcache.Bot{
		Addr: n.Addr, Key: n.Key, Release: n.Host.Release, Condition: n.Look(nil).Condition(),
		Status: netcache.Status{Healthy: n.Host.Healthy, Tests: n.Host.Tests},
	}
}

// BecomeClerk has the node take the office, with the cache that it has.
func (n *Node) BecomeClerk() {
	testenv.OK(n.net.t, n.Trust(n.Target()))
	testenv.Must(n.TakeOffice(netcache.TakeOffice{Bot: n.Bot()}))
}

// CatchUp gives the node all that the clerk knows.
func (n *Node) CatchUp() {
	clerk := n.net.Clerk
	testenv.OK(n.net.t, n.Absorb(clerk.Target(), clerk.Cache.News(n.Look(nil).Version)))
}

// State returns a copy of the node's cache.
func (n *Node) State() (s *netcache.State) {
	n.Cache.View(func(live *netcache.State) { s = netcache.NewState(live.Copy()) })
	return s
}

// Kill has the node's port refuse connections.
func (n *Node) Kill() {
	n.net.mu.Lock()
	defer n.net.mu.Unlock()
	n.net.dead[n.Addr] = true
}

// Start runs loops until the test ends.
func Start(t *testing.T, loops ...func(context.Context)) {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	for _, loop := range loops {
		running.Go(func() { loop(t.Context()) })
	}
}

type transport struct{ from *Node }

func (t transport) reach(addr netcache.Addr) *Node {
	net := t.from.net
	net.mu.Lock()
	defer net.mu.Unlock()
	if net.dead[addr] {
		return nil
	}
	return net.nodes[addr]
}

func (t transport) Died(_ context.Context, addr netcache.Addr) bool { return t.reach(addr) == nil }

func (t transport) Call(ctx context.Context, to peer.Target, op string, request, reply any) error {
	_, err := t.send(ctx, to, peer.Request{Op: op}, request, reply)
	return err
}

func (t transport) Introduce(ctx context.Context, to peer.Target, op string, request, reply any) (netcache.Key, error) {
	return t.send(ctx, to, peer.Request{Op: op, Proved: true}, request, reply)
}

func (t transport) send(ctx context.Context, to peer.Target, r peer.Request, request, reply any) (netcache.Key, error) {
	other := t.reach(to.Addr)
	if other == nil {
		return "", syscall.ECONNREFUSED
	}
	if to.Key != "" && to.Key != other.Key {
		return "", peer.Errorf(peer.WrongKey, "another key")
	}
	r.From, r.Key, r.Body = t.from.Addr, t.from.Key, testenv.Must(json.Marshal(request))
	answer, err := other.Router.Serve(ctx, r)
	if err != nil {
		return other.Key, err
	}
	return other.Key, json.Unmarshal(testenv.Must(json.Marshal(answer)), reply)
}
