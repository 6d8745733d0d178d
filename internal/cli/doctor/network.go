package doctor

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/natscast"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/forge/channels"
	"github.com/bwaa-net/bwaa/netcache"
)

func (e *exam) network(ctx context.Context) {
	e.part = "address"
	id, stop, err := e.answerAtOwnAddress(ctx)
	if err != nil {
		e.add(Fail, "set listen to a free port on one of this host's addresses", "%v", err)
		return
	}
	defer stop()
	client := peer.NewClient(id, e.cfg.Addr, e.cfg.Network.Secret.Value())
	defer client.Close()
	e.part = "clerk"
	clerk, found := e.findClerk(ctx, client)
	e.part = "address"
	reach, from := client.Call, "from this host"
	to, op := peer.Target{Addr: e.cfg.Addr, Key: id.Key}, string(control.Ping)
	if found {
		from, to, op = "from the clerk", clerk, string(control.CallBack)
		reach = func(ctx context.Context, to peer.Target, op string, request, reply any) error {
			_, err := client.Introduce(ctx, to, op, request, reply)
			return err
		}
	}
	brief, cancel := context.WithTimeout(ctx, partTimeout/3)
	defer cancel()
	switch err := reach(brief, to, op, control.None{}, &control.None{}); {
	case err != nil && found && e.dialsOutOnly(ctx, client, peer.Target{Addr: e.cfg.Addr, Key: id.Key}, clerk, err):
		e.add(Warn, "nothing, if it is behind NAT; otherwise open that port, or set advertise",
			"%s cannot be reached from the clerk, so this host only dials out: it runs the bot and tries pull "+
				"requests, but cannot be a deputy, and its IRC logs and samples stay its own", e.cfg.Addr)
	case err != nil:
		e.add(Fail, "set advertise to the address at which the others reach this host, and open that port; "+
			"behind NAT, leave it out and set listen to a private address and port that no other node has",
			"%s cannot be reached %s: %v", e.cfg.Addr, from, err)
	case netip.MustParseAddrPort(string(e.cfg.Addr)).Addr().IsLoopback() && !found:
		e.add(Warn, "set listen to this host's own address, if other hosts are to join",
			"%s can be reached only from this host", e.cfg.Addr)
	default:
		e.ok("%s can be reached %s", e.cfg.Addr, from)
	}
}

// dialsOutOnly reports whether a node that the clerk has failed to call back can work all the same. Its address
// must be its own, since that is its name in the network, and nobody must need to reach it there.
func (e *exam) dialsOutOnly(ctx context.Context, client *peer.Client, self, clerk peer.Target, failure error) bool {
	taken := self.Addr == clerk.Addr || strings.Contains(failure.Error(), "has another key")
	if taken || slices.Contains(e.cfg.Network.Deputies, self.Addr) ||
		netip.MustParseAddrPort(string(self.Addr)).Addr().IsLoopback() {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, partTimeout/5)
	defer cancel()
	return client.Call(ctx, self, string(control.Ping), control.None{}, &control.Pong{}) == nil
}

// answerAtOwnAddress returns the identity that answers there: the running node's, or that
// of a stand-in which listens until stop is called.
func (e *exam) answerAtOwnAddress(ctx context.Context) (id *peer.Identity, stop func(), err error) {
	if id, err = peer.LoadIdentity(filepath.Join(string(e.cfg.DataDir), control.KeyFile)); err != nil {
		_, private, _ := ed25519.GenerateKey(nil) // which does not fail
		if id, err = peer.NewIdentity(private); err != nil {
			return nil, nil, err
		}
	} else if _, err := control.Ping.Send(ctx, e.cfg, control.None{}); err == nil {
		return id, func() {}, nil
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", e.cfg.Listen)
	if err != nil {
		return nil, nil, err
	}
	quiet := slog.New(slog.DiscardHandler)
	server := &http.Server{
		Handler: peer.Handler(standIn{}, "", quiet), ReadHeaderTimeout: time.Second,
		ErrorLog: slog.NewLogLogger(quiet.Handler(), slog.LevelError),
	}
	go func() { _ = server.Serve(tls.NewListener(listener, id.ServerTLS())) }()
	return id, func() { _ = server.Close() }, nil
}

type standIn struct{}

func (standIn) Member(netcache.Addr, netcache.Key) bool { return false }

func (standIn) Serve(_ context.Context, r peer.Request) (any, error) {
	if r.Op != string(control.Ping) {
		return nil, peer.Errorf(peer.NotClerk, "the node is not running")
	}
	return control.Pong{}, nil
}

// findClerk returns another node that holds the office and knows this node's secret.
func (e *exam) findClerk(ctx context.Context, client *peer.Client) (peer.Target, bool) {
	if e.clerk {
		e.ok("this node is the clerk")
		return peer.Target{}, false
	}
	candidates, failure := e.candidates(ctx)
	if len(candidates) == 0 && !errors.Is(failure, errNoneNamed) {
		e.add(Fail, "fix the access to GitHub or NATS first, or set network.clerk to the clerk's address",
			"cannot look up which node is the clerk: %v", failure)
		return peer.Target{}, false
	}
	fix := "start the clerk, and set network.clerk to its address; or make this node the clerk, " +
		"with its account as network.clerk_user"
	for _, addr := range candidates {
		var pong control.Pong
		brief, cancel := context.WithTimeout(ctx, partTimeout/5)
		key, err := client.Introduce(brief, peer.Target{Addr: addr}, string(control.Ping), control.None{}, &pong)
		cancel()
		switch pinned := netcache.Key(e.cfg.Network.ClerkKey); {
		case peer.CodeOf(err) == peer.Stranger:
			e.add(Fail, "copy network.secret from the clerk, or join again with a new invite",
				"the node at %s has another secret", addr)
			return peer.Target{}, false
		case err != nil:
			failure = fmt.Errorf("%s: %w", addr, err)
			fix = "start the clerk, check network.clerk, and open the clerk's port to this host"
		case !pong.Clerk:
			failure = fmt.Errorf("the node at %s does not hold the office", addr)
		case pinned != "" && pinned != key && slices.Contains(e.cfg.Network.ClerkAddrs(), addr):
			e.add(Fail, "if the clerk was reinstalled, set network.clerk_key to "+string(key),
				"the clerk at %s has another key than network.clerk_key", addr)
			return peer.Target{}, false
		default:
			e.ok("it answers at %s, and knows this node's secret", addr)
			return peer.Target{Addr: addr, Key: key}, true
		}
	}
	e.add(Fail, fix, "no clerk answers: %v", failure)
	return peer.Target{}, false
}

var errNoneNamed = errors.New("network.clerk is not set, and NETINIT names none")

// candidates lists where the clerk may be, and what to say if that is nowhere.
func (e *exam) candidates(ctx context.Context) ([]netcache.Addr, error) {
	list := slices.Clone(e.cfg.Network.Deputies)
	if e.cfg.Network.Clerk != "" {
		return append(list, e.cfg.Network.ClerkAddrs()...), errNoneNamed
	}
	hub, err := e.hub()
	if err != nil {
		return list, err
	}
	directory := &channels.Directory{Config: e.cfg, GitHub: hub}
	if directory.OtherRepo, err = e.channelsHub(); err != nil {
		return list, err
	}
	if url := e.cfg.Bwaadcast.NATS.Value(); url != "" {
		nats := natscast.New(url, e.cfg.GitHub.Repo)
		defer nats.Close()
		directory.Elsewhere = nats.Read
	}
	announced, err := directory.Clerks(ctx)
	for _, clerk := range slices.Backward(announced) {
		list = append(list, clerk.Addr)
	}
	return list, cmp.Or(err, errNoneNamed)
}
