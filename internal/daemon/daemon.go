// Package daemon builds a node from its config, and runs it.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"syscall"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/boltfile"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/logfile"
	"github.com/bwaa-net/bwaa/internal/base/logging"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/daemon/backup"
	"github.com/bwaa-net/bwaa/internal/host"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/host/resource"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
	"github.com/bwaa-net/bwaa/trial"
)

// Run is a node's life, with its log on stdout. It returns nil once ctx has ended.
func Run(ctx context.Context, cfg *config.Config, stdout io.Writer) (err error) {
	if err := cfg.ForNode(); err != nil {
		return err
	}
	logTo, closeLog := openLog(cfg, stdout)
	defer closeLog()
	d := &daemon{}
	if d.Options, err = HostOptions(ctx, cfg, logTo...); err != nil {
		return err
	}
	defer d.close()
	if err = d.open(ctx); err == nil {
		stop := d.startUpkeep(ctx)
		defer stop()
		err = d.run(ctx)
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

// HostOptions makes the parts that a node and a lone trial both need.
func HostOptions(ctx context.Context, cfg *config.Config, logTo ...io.Writer) (trial.Options, error) {
	clone, err := git.OpenClone(ctx, string(cfg.Bot.Repo))
	if err != nil {
		return trial.Options{}, cfg.Errorf("bot.repo", "%v", err)
	}
	secrets := redact.New(append(cfg.Secrets(), clone.Password())...)
	logOpts := logging.Options{JSON: cfg.Log.Format == "json", Redact: secrets}
	_ = logOpts.Level.UnmarshalText([]byte(cfg.Log.Level)) // the config has checked it
	log := logging.New(logOpts, logTo...)
	return trial.Options{
		Config: cfg, Clone: clone, Sloth: sloth.NewDelay(cfg.Sloth),
		Log: log, Health: health.NewBoard(log, secrets), Redact: secrets,
	}, nil
}

// A daemon is the parts of a running node.
type daemon struct {
	trial.Options
	lock     *dataLock
	repoErr  error // why the repository is not ready
	listener net.Listener
	identity *peer.Identity
	cache    *netcache.Cache
	outbox   *bwaadcast.Outbox
	host     *host.Host
	closers  []io.Closer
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
	if cfg.GitHub.Repo == "" {
		if cfg.GitHub.Repo = config.RepoOf(d.Clone.Origin); cfg.GitHub.Repo == "" {
			return cfg.Errorf("github.repo", "is needed, since the clone's origin names no repository on GitHub")
		}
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
	if d.listener, err = new(net.ListenConfig).Listen(ctx, "tcp", cfg.Listen); errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("cannot listen on %s: the address is already in use", cfg.Listen)
	} else if err != nil {
		return cfg.Errorf("listen", "%v", err)
	}
	var opening sync.WaitGroup
	opening.Go(func() {
		token := git.Token{APIURL: cfg.GitHub.APIURL, Value: cfg.GitHub.Token.Value()}
		d.Repo, d.repoErr = git.Open(ctx, d.path("repo"), d.Clone, token)
	})
	err = d.openStores()
	opening.Wait()
	if err != nil && !resource.Errno(err) {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	d.showRepo()
	if d.host, err = host.Open(ctx, host.Options(d.Options)); err != nil {
		return err
	}
	d.closers = append(d.closers, d.host)
	return d.standBy(ctx, d.openStores)
}

// openStores opens those that are not open yet.
func (d *daemon) openStores() (err error) {
	if d.identity == nil {
		d.identity, err = peer.EnsureIdentity(d.path(control.KeyFile))
	}
	if d.cache == nil && err == nil {
		d.cache, err = openDatabase(d, backup.CacheFile, netcache.Open)
	}
	if d.outbox == nil && err == nil {
		d.outbox, err = openDatabase(d, outboxFile, bwaadcast.Open)
	}
	return err
}

// openDatabase starts afresh if the file had to be set aside: the network has what was in it.
func openDatabase[T io.Closer](d *daemon, name string, open func(string) (T, error)) (T, error) {
	db, err := open(d.path(name))
	if _, damaged := errors.AsType[*boltfile.DamagedError](err); damaged {
		d.Health.Warn("damaged-"+name, "%v", err)
		db, err = open(d.path(name))
	}
	if err == nil {
		d.closers = append(d.closers, db)
	}
	return db, err
}

func (d *daemon) close() {
	for _, c := range slices.Backward(d.closers) {
		if err := c.Close(); err != nil {
			d.Log.Error("shutting down", "error", err)
		}
	}
}
