package daemon

import (
	"context"
	"net/http"
	"os"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/council"
	"github.com/bwaa-net/bwaa/internal/cluster/natscast"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/daemon/backup"
	"github.com/bwaa-net/bwaa/internal/feature/announce"
	"github.com/bwaa-net/bwaa/internal/feature/chat"
	"github.com/bwaa-net/bwaa/internal/feature/fleet"
	"github.com/bwaa-net/bwaa/internal/forge/channels"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/internal/forge/pulls"
	"github.com/bwaa-net/bwaa/internal/host"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/roles"
	"github.com/bwaa-net/bwaa/trial"
	"github.com/bwaa-net/bwaa/web"
)

// run wires the parts together, and runs them until ctx ends or one fails.
func (d *daemon) run(ctx context.Context) error {
	cfg := d.Config
	budget, err := github.NewBudget(cfg.GitHub.Writes, cfg.Addr, d.cache)
	if err != nil {
		return err
	}
	hub, err := github.New(cfg.GitHub, http.DefaultTransport, budget)
	if err != nil {
		return err
	}
	var node *roles.Node
	client := peer.NewClient(d.identity, cfg.Addr, cfg.Network.Secret.Value())
	pullWork := pulls.New(cfg, hub, d.Repo, d.Log, d.Health)
	directory := &channels.Directory{Config: cfg, GitHub: hub, Notes: d.cache}
	opts := roles.Options{
		Config: cfg, Key: d.identity.Private, Cache: d.cache, Host: nodeHost{d.host}, Outbox: d.outbox,
		Sloth: d.Sloth, Log: d.Log, Health: d.Health,
		Transport: client, Directory: directory, Nudged: pullWork.Nudge,
	}
	var deputy *council.Council
	err = d.standBy(ctx, func() (err error) {
		deputy, err = d.openCouncil(client, func(key netcache.Key) bool { return node.Vouch(key) })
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
		node.AsClerk(func(ctx context.Context) { announce.Run(ctx, node, cfg.GitHub.Repo, service, d.Health) })
	}
	roles.Operate(node, control.Backup, func(context.Context, control.None) ([]byte, error) {
		return backup.Make(string(cfg.DataDir), d.cache)
	})
	talk, err := d.wireChat(node)
	if err != nil {
		return err
	}
	loggers, err := fleet.New(fleet.Options{Config: cfg, Node: node, Log: d.Log, Health: d.Health})
	if err != nil {
		return err
	}
	d.closers = append(d.closers, loggers)
	server := web.New(web.Options{
		Config: cfg, Identity: d.identity, Node: node, GitHub: hub, Council: deputy,
		Outbox: d.outbox, Fleet: fleet.StatusOf,
		Log: d.Log, Health: d.Health, Redact: d.Redact,
	})
	post := d.wireChannels(node, hub, directory, deputy)

	d.Log.Info("the node is up at http://"+string(cfg.Addr), "repo", cfg.GitHub.Repo, "data_dir", cfg.DataDir)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return node.Run(ctx) })
	group.Go(func() error { return server.Serve(ctx, d.listener) })
	for _, part := range []func(context.Context){post, talk, loggers.Run} {
		group.Go(func() error {
			part(ctx)
			return nil
		})
	}
	return group.Wait()
}

// openCouncil returns nil unless the node is a deputy.
func (d *daemon) openCouncil(client *peer.Client, vouch func(netcache.Key) bool) (*council.Council, error) {
	cfg := d.Config
	if !slices.Contains(cfg.Network.Deputies, cfg.Addr) {
		// The cache has all that an old log had, and that log would turn the clock back if it were used again.
		return nil, os.RemoveAll(d.path(councilDir))
	}
	return openDatabase(d, councilDir, func(dir string) (*council.Council, error) {
		return council.Open(council.Options{
			Dir: dir, Self: peer.Target{Addr: cfg.Addr, Key: d.identity.Key}, Client: client,
			FailAfter: cfg.Network.FailAfter, Vouch: vouch, Log: d.Log,
		})
	})
}

// wireChannels returns the part that empties the outbox, into NATS or GitHub's issues.
func (d *daemon) wireChannels(
	node *roles.Node, hub *github.Client, directory *channels.Directory, deputy *council.Council,
) func(context.Context) {
	issues := &channels.Issues{Config: d.Config, GitHub: hub, Node: node, Health: d.Health}
	var transport bwaadcast.Transport = issues
	if url := d.Config.Bwaadcast.NATS.Value(); url != "" {
		nats := natscast.New(url, d.Config.GitHub.Repo)
		transport, directory.Elsewhere, d.closers = nats, nats.Read, append(d.closers, nats)
		elected := func() bool { return deputy != nil && len(deputy.Voters()) > 1 }
		node.AsClerk(func(ctx context.Context) { issues.Vouch(ctx, directory, elected) })
	} else {
		node.AsClerk(issues.Keep)
	}
	return func(ctx context.Context) {
		go issues.Watch(ctx, d.outbox.Wake)
		d.outbox.Run(ctx, transport, d.Health)
	}
}

// wireChat returns the part that answers chat commands.
func (d *daemon) wireChat(node *roles.Node) (func(context.Context), error) {
	if d.Config.Chat == nil {
		return func(ctx context.Context) { chat.Withdraw(ctx, node) }, nil
	}
	bot, err := chat.New(chat.Options{
		Config: d.Config, Node: node, Host: d.host, Log: d.Log, Health: d.Health, Redact: d.Redact,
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
