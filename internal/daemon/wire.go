package daemon

import (
	"context"
	"errors"
	"os"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/council"
	"github.com/bwaa-net/bwaa/internal/cluster/natscast"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/daemon/backup"
	"github.com/bwaa-net/bwaa/internal/feature/announce"
	"github.com/bwaa-net/bwaa/internal/feature/chat"
	"github.com/bwaa-net/bwaa/internal/feature/fleet"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/forge/channels"
	"github.com/bwaa-net/bwaa/internal/forge/connect"
	"github.com/bwaa-net/bwaa/internal/forge/pulls"
	"github.com/bwaa-net/bwaa/internal/host"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/roles"
	"github.com/bwaa-net/bwaa/trial"
	"github.com/bwaa-net/bwaa/web"
)

// run wires the parts together, and runs them until ctx ends or one fails.
func (n *network) run(ctx context.Context) error {
	cfg := n.cfg
	writes, err := budget.New(cfg.GitHub.Writes, cfg.Addr, n.cache)
	if err != nil {
		return err
	}
	hub, err := connect.To(cfg.GitHub, writes)
	if err != nil {
		return err
	}
	var node *roles.Node
	client := peer.NewClient(n.identity, cfg.Addr, cfg.Network.Secret.Value())
	defer client.Close()
	pullWork := pulls.New(cfg, hub, n.Repo, n.Log, n.health)
	directory := &channels.Directory{Config: cfg, GitHub: hub, Notes: n.cache}
	if other := cfg.GitHub; cfg.ChannelsRepo() != "" {
		other.Repo = cfg.ChannelsRepo()
		if directory.OtherRepo, err = connect.To(other, writes); err != nil {
			return err
		}
	}
	opts := roles.Options{
		Config: cfg, Key: n.identity.Private, Cache: n.cache, Host: nodeHost{n.host}, Outbox: n.outbox,
		Sloth: n.Sloth, Log: n.Log, Health: n.health,
		Transport: client, Directory: directory, Nudged: pullWork.Nudge, SetActive: n.host.SetActive,
	}
	var deputy *council.Council
	err = n.standBy(ctx, func() (err error) {
		deputy, err = n.openCouncil(client, func(key netcache.Key) bool { return node.Vouch(key) })
		return err
	})
	if err != nil {
		return err
	}
	if deputy != nil {
		opts.Council = deputy
	}
	if node, err = roles.New(opts); err != nil {
		return err
	}
	node.AsClerk(func(ctx context.Context) { pullWork.Run(ctx, node) })
	for _, service := range announce.Services(cfg.Announce) {
		node.AsClerk(func(ctx context.Context) { announce.Run(ctx, node, cfg.GitHub.Repo, service, n.health) })
	}
	roles.Operate(node, control.Backup, func(context.Context, control.None) ([]byte, error) {
		return backup.Make(string(cfg.DataDir), n.cache)
	})
	n.routeHostCommands(node)
	n.shareSamples(node)
	talk, err := n.wireChat(node)
	if err != nil {
		return err
	}
	loggers, err := fleet.New(fleet.Options{Config: cfg, Node: node, Log: n.Log, Health: n.health})
	if err != nil {
		return err
	}
	n.closers = append(n.closers, loggers)
	server := web.New(web.Options{
		Config: cfg, Identity: n.identity, Node: node, Webhook: hub, Council: deputy,
		Outbox: n.outbox, Fleet: fleet.StatusOf,
		Log: n.Log, Health: n.health, Redact: n.Redact,
	})
	post := n.wireChannels(node, hub, directory, deputy)
	listener, err := n.shareListener()
	if err != nil {
		return err
	}

	n.Log.Info("the node is up at http://"+string(cfg.Addr), "repo", cfg.GitHub.Repo, "data_dir", cfg.DataDir)
	n.systemd.setReady()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return node.Run(ctx) })
	group.Go(func() error { return server.Serve(ctx, listener) })
	for _, part := range []func(context.Context){post, talk, loggers.Run, n.keepCacheFile, n.followNamed} {
		group.Go(func() error {
			part(ctx)
			return nil
		})
	}
	return group.Wait()
}

func (n *network) routeHostCommands(node *roles.Node) {
	roles.Operate(node, control.Restart, func(ctx context.Context, _ control.None) (netcache.Result, error) {
		return n.host.Restart(ctx)
	})
	roles.Operate(node, control.Reload, func(ctx context.Context, _ control.None) (control.Reloaded, error) {
		done, err := n.reload(ctx)
		if _, badFile := errors.AsType[*config.Error](err); badFile {
			err = peer.Errorf(peer.BadRequest, "%v", err)
		}
		return done, err
	})
	roles.Operate(node, control.Traffic, func(context.Context, control.None) (*api.Door, error) {
		return n.host.Traffic(), nil
	})
}

// openCouncil returns nil unless the node is a deputy.
func (n *network) openCouncil(client *peer.Client, vouch func(netcache.Key) bool) (*council.Council, error) {
	cfg := n.cfg
	if !slices.Contains(cfg.Network.Deputies, cfg.Addr) {
		// The cache has all that an old log had, and that log would turn the clock back if it were used again.
		return nil, os.RemoveAll(n.path(councilDir))
	}
	return openDatabase(n, councilDir, func(dir string) (*council.Council, error) {
		return council.Open(council.Options{
			Dir: dir, Self: peer.Target{Addr: cfg.Addr, Key: n.identity.Key}, Client: client,
			FailAfter: cfg.Network.FailAfter, Vouch: vouch, Log: n.Log,
		})
	})
}

// wireChannels returns the part that empties the outbox, into NATS or GitHub's issues.
func (n *network) wireChannels(
	node *roles.Node, hub connect.Client, directory *channels.Directory, deputy *council.Council,
) func(context.Context) {
	issues := &channels.Issues{
		Config: n.cfg, GitHub: hub, OtherRepo: directory.OtherRepo, Node: node, Health: n.health,
		Key: n.identity.Private, Notes: n.cache,
	}
	var transport bwaadcast.Transport = issues
	if url := n.cfg.Bwaadcast.NATS.Value(); url != "" {
		nats := natscast.New(url, n.cfg.GitHub.Repo)
		transport, directory.Elsewhere, n.closers = nats, nats.Read, append(n.closers, nats)
		elected := func() bool { return deputy != nil && len(deputy.Voters()) > 1 }
		node.AsClerk(func(ctx context.Context) { issues.Vouch(ctx, directory, elected) })
	} else {
		node.AsClerk(issues.Keep)
	}
	return func(ctx context.Context) {
		go issues.Watch(ctx, n.outbox.Wake)
		n.outbox.Run(ctx, transport, n.health)
	}
}

// wireChat returns the part that answers chat commands.
func (n *network) wireChat(node *roles.Node) (func(context.Context), error) {
	if n.cfg.Chat == nil {
		return func(ctx context.Context) { chat.Withdraw(ctx, node) }, nil
	}
	bot, err := chat.New(chat.Options{
		Config: n.cfg, Node: node, Host: n.host, Log: n.Log, Health: n.health, Redact: n.Redact,
	})
	if err != nil {
		return nil, err
	}
	return bot.Run, nil
}

// A nodeHost is the host in the public types that a node takes.
type nodeHost struct{ *host.Host }

func (h nodeHost) Status() (trial.Status, <-chan struct{}) {
	status, changed := h.Host.Status()
	return trial.Status(status), changed
}

func (h nodeHost) Do(ctx context.Context, t trial.Task) netcache.Result {
	return h.Host.Do(ctx, host.Task(t))
}
