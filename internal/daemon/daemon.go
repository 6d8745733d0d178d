// Package daemon builds a node from its config, and runs it.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/logfile"
	"github.com/bwaa-net/bwaa/internal/base/logging"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/host/resource"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
	"github.com/bwaa-net/bwaa/trial"
)

// Run is a node's life, with its log on stdout. It reloads its config whenever hangUp delivers, and
// returns nil once ctx has ended.
func Run(ctx context.Context, cfg *config.Config, stdout io.Writer, hangUp <-chan os.Signal) (err error) {
	if err := cfg.ForNode(); err != nil {
		return err
	}
	d := &daemon{reconfigured: retry.NewBell(), systemd: newNotifier()}
	d.current.Store(cfg)
	defer d.systemd.start()()
	stopping := func() { d.systemd.setStopping(d.current.Load().Bot.StopTimeout) }
	defer context.AfterFunc(ctx, stopping)()
	logTo, closeLog := openLog(cfg, stdout)
	defer closeLog()
	if d.Options, d.secrets, err = hostOptions(ctx, cfg, &d.logLevel, logTo); err != nil {
		return err
	}
	defer func() {
		stopping()
		d.closers.close(d.Log)
	}()
	if err = d.open(ctx); err == nil {
		stop := d.startUpkeep(ctx, hangUp)
		defer stop()
		err = d.runNetwork(ctx)
	}
	if ctx.Err() != nil {
		return nil // it was asked to stop
	}
	return err
}

// TuneProcess sets up the runtime of a process that is only a node.
func TuneProcess() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(50) // the host's memory is the bot's, and a heap this small is cheap to collect
	}
	resource.ReserveThreads()
}

// openLog returns writers that never wait for a pipe that nobody reads, or for a disk that hangs.
func openLog(cfg *config.Config, stdout io.Writer) (to []io.Writer, closeAll func()) {
	console := logging.NewQueue(stdout)
	if !cfg.Log.File {
		return []io.Writer{console}, func() { _ = console.Close() }
	}
	file := logfile.Append(filepath.Join(filepath.Dir(trial.LogPath(string(cfg.DataDir), -1)), "net.log"))
	queue := logging.NewQueue(file)
	return []io.Writer{console, queue}, func() { _, _, _ = queue.Close(), file.Close(), console.Close() }
}

// HostOptions makes the parts that a lone trial needs, as a node does.
func HostOptions(ctx context.Context, cfg *config.Config, logTo ...io.Writer) (trial.Options, error) {
	opts, _, err := hostOptions(ctx, cfg, new(slog.LevelVar), logTo)
	if err == nil { // an App's token is asked for by repository
		cfg.GitHub.Repo = cmp.Or(cfg.GitHub.Repo, config.RepoOf(opts.Clone.Origin))
	}
	return opts, err
}

func hostOptions(
	ctx context.Context, cfg *config.Config, level *slog.LevelVar, logTo []io.Writer,
) (trial.Options, *redact.Rotation, error) {
	clone, err := git.OpenClone(ctx, string(cfg.Bot.Repo))
	if err != nil {
		return trial.Options{}, nil, cfg.Errorf("bot.repo", "%v", err)
	}
	rotation := redact.NewRotation(append(cfg.Secrets(), clone.Password())...)
	cfg.GitHub.OnToken(rotation.AddToken)
	secrets := rotation.Redactor
	_ = level.UnmarshalText([]byte(cfg.Log.Level)) // the config has checked it
	log := logging.New(logging.Options{Level: level, JSON: cfg.Log.Format == "json", Redact: secrets}, logTo...)
	return trial.Options{
		Config: cfg, Clone: clone, Sloth: sloth.NewDelay(cfg.Sloth),
		Log: log, Health: health.NewBoard(log, secrets), Redact: secrets,
	}, rotation, nil
}

// A daemon is the parts of a node that last as long as its process. Options.Config is the config
// that it started with.
type daemon struct {
	trial.Options
	logLevel slog.LevelVar
	secrets  *redact.Rotation // of Options.Redact
	lock     *dataLock
	onMirror bool  // its origin is not on the forge, though the config does not say so
	repoErr  error // why the repository is not ready
	listener *net.TCPListener
	identity *peer.Identity
	host     *host.Host
	first    *network // its stores are opened before the bot starts
	systemd  *notifier
	closers  closers

	reloading    sync.Mutex
	current      atomic.Pointer[config.Config] // as of the last reload
	reconfigured retry.Bell                    // rings when the network's parts must be built again
}

// The node's files in the data folder.
const (
	lockFile   = "node.lock"
	outboxFile = "outbox.db"
	councilDir = "raft"
)

func (d *daemon) path(name string) string { return filepath.Join(string(d.Config.DataDir), name) }

// open takes what the node needs, the quick failures first and the bot last. If the host lacks
// something that the stores need, it starts the bot and then waits for that.
func (d *daemon) open(ctx context.Context) (err error) {
	cfg := d.Config
	unsure := d.useOrigin(ctx, cfg)
	if cfg.GitHub.Repo == "" {
		return unsure
	}
	if err := os.MkdirAll(string(cfg.DataDir), 0o700); err != nil {
		return cfg.Errorf("data_dir", "%v", err)
	}
	d.lock = &dataLock{path: d.path(lockFile)}
	if err := d.lock.hold(); errors.Is(err, errLocked) {
		return fmt.Errorf("%w on the data_dir %s", err, cfg.DataDir)
	} else if err != nil && !resource.Errno(err) { // until it can be written, the port keeps a second node out
		return cfg.Errorf("data_dir", "%v", err)
	}
	d.closers = append(d.closers, d.lock)
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", cfg.Listen)
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("cannot listen on %s: the address is already in use", cfg.Listen)
	} else if err != nil {
		return cfg.Errorf("listen", "%v", err)
	}
	d.listener, d.closers = listener.(*net.TCPListener), append(d.closers, listener)
	var opening sync.WaitGroup
	opening.Go(func() { d.Repo, d.repoErr = git.Open(ctx, d.path("repo"), d.Clone, gitToken(cfg)) })
	d.first = d.newNetwork(cfg)
	d.closers = append(d.closers, d.first)
	err = d.first.openStores()
	opening.Wait()
	if err != nil && !resource.Errno(err) {
		return err
	}
	// A node that has been in a network has had its token accepted there, so its origin is a mirror.
	if d.onMirror = unsure != nil && d.first.hasJoinedBefore(); unsure != nil && !d.onMirror {
		return unsure
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	d.showRepo()
	if d.host, err = host.Open(ctx, host.Options(d.Options)); err != nil {
		return err
	}
	d.closers = append(d.closers, d.host)
	return d.standBy(ctx, d.first.openStores)
}

func (d *daemon) useOrigin(ctx context.Context, cfg *config.Config) error {
	err := cfg.UseOrigin(d.Clone.Origin, func() string { return d.Clone.Server(ctx) })
	if d.onMirror && cfg.GitHub.Repo != "" {
		return nil
	}
	return err
}

func (n *network) hasJoinedBefore() (joined bool) {
	if n.cache != nil {
		n.cache.View(func(s *netcache.State) { joined = s.Network.Base.Tip != "" })
	}
	return joined
}

func gitToken(cfg *config.Config) git.Token {
	return git.Token{APIURL: cfg.GitHub.APIURL, Current: cfg.GitHub.CurrentToken}
}

// shareListener returns a copy of the node's listener. Closing that leaves the port open.
func (d *daemon) shareListener() (net.Listener, error) {
	socket, err := d.listener.File()
	if err != nil {
		return nil, fmt.Errorf("copying the listener: %w", err)
	}
	defer socket.Close()
	return net.FileListener(socket)
}

// closers are closed in reverse order.
type closers []io.Closer

func (list closers) close(log *slog.Logger) {
	for _, c := range slices.Backward(list) {
		if err := c.Close(); err != nil {
			log.Error("shutting down", "error", err)
		}
	}
}
