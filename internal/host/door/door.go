// Package door is the bot's front door: a reverse proxy on its public address. It lets the host
// change which release answers, and makes requests wait while none can.
//
// It serves with net/http, but forwards by itself. http.Transport sends a GET again that the bot may
// have acted on, and httputil.ReverseProxy spends 100 KiB and more on each idle WebSocket.
package door

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/evidence/sample"
)

// The door's limits. docs/serving.md states them.
const (
	// MaxWait and maxWaiting bound the requests for which no release is ready.
	MaxWait    = 30 * time.Second
	maxWaiting = 2048

	maxConnections = 10_000
	maxHeader      = 32 << 10
	headerTimeout  = 10 * time.Second
	idleTimeout    = 2 * time.Minute
	// stallTimeout is how long a client may send none of its body, or take none of the answer.
	stallTimeout = time.Minute
)

type limits struct {
	connections, waiting      int
	wait, header, idle, stall time.Duration
	heap                      uint64
}

// hostLimits leaves the node a quarter of its files, though each request takes two.
func hostLimits() limits {
	l := limits{maxConnections, maxWaiting, MaxWait, headerTimeout, idleTimeout, stallTimeout, maxHeap}
	var files syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) == nil && files.Cur/3 < maxConnections {
		l.connections = int(files.Cur / 3)
	}
	return l
}

// A Door is safe for concurrent use.
type Door struct {
	address  string
	limits   limits
	health   *health.Board
	settings atomic.Pointer[Settings]
	server   *http.Server
	listener *listener
	routing  routing
	traffic  traffic
	sampler  sample.Sampler
	memory   gauge
	ballast  ballast

	open    atomic.Int64 // requests under way, of which HTTP/2 has many on one connection
	refused atomic.Uint64
}

// Settings are the parts of bot.serve that can change while the door is open.
type Settings struct {
	proxies     []netip.Prefix
	sample      config.Sample
	certificate *certificate // nil without TLS
}

// NewSettings reads the files that bot.serve names.
func NewSettings(cfg *config.Config) (_ *Settings, err error) {
	serve := cfg.Bot.Serve
	s := &Settings{proxies: serve.TrustedProxies, sample: cfg.Trial.Sample}
	if serve.TLS != nil {
		if s.certificate, err = openCertificate(*serve.TLS); err != nil {
			return nil, cfg.Errorf("bot.serve.tls", "%v", err)
		}
	}
	return s, nil
}

// Open listens on bot.serve.listen. Requests wait until some Backend serves.
func Open(ctx context.Context, cfg *config.Config, log *slog.Logger, board *health.Board) (*Door, error) {
	settings, err := NewSettings(cfg)
	if err != nil {
		return nil, err
	}
	socket, err := new(net.ListenConfig).Listen(ctx, "tcp", cfg.Bot.Serve.Listen)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("cannot listen on %s for the bot: the address is already in use", cfg.Bot.Serve.Listen)
	} else if err != nil {
		return nil, cfg.Errorf("bot.serve.listen", "%v", err)
	}
	return open(socket.(*net.TCPListener), settings, hostLimits(), log, board), nil
}

func open(socket *net.TCPListener, settings *Settings, limits limits, log *slog.Logger, board *health.Board) *Door {
	d := &Door{address: socket.Addr().String(), limits: limits, health: board}
	d.routing.changed = make(chan struct{})
	d.memory.limit, d.memory.health = limits.heap, board
	d.Configure(settings)
	d.server = &http.Server{
		Handler:           d,
		ReadHeaderTimeout: limits.header,
		IdleTimeout:       limits.idle,
		MaxHeaderBytes:    maxHeader,
		ConnContext:       withClient,
		ConnState:         noteState,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		TLSConfig:         &tls.Config{GetCertificate: d.getCertificate, NextProtos: []string{"h2", "http/1.1"}},
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: 128, MaxReadFrameSize: 16 << 10, WriteByteTimeout: limits.stall,
			MaxReceiveBufferPerConnection: 512 << 10, MaxReceiveBufferPerStream: 256 << 10,
		},

		DisableGeneralOptionsHandler: true,
	}
	d.listener = &listener{
		TCPListener: socket, door: d, secure: d.server.TLSConfig.Clone(), clients: map[*client]struct{}{},
	}
	go func() {
		if err := d.server.Serve(d.listener); !errors.Is(err, http.ErrServerClosed) {
			board.Warn("door", "the front door takes no more connections, so restart the node: %v", err)
		}
	}()
	return d
}

// Configure applies settings to the connections and requests that come from now on.
func (d *Door) Configure(s *Settings) {
	d.settings.Store(s)
	d.sampler.Configure(s.sample)
	d.health.Clear("certificate")
}

func (d *Door) getCertificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c := d.settings.Load().certificate
	if c == nil {
		return nil, errors.New("TLS has just been turned off")
	}
	return c.current(d.health), nil
}

// Close takes no more connections, and gives the requests under way until ctx ends.
// Upgraded connections are then cut off too.
func (d *Door) Close(ctx context.Context) error {
	d.routing.close()
	_ = d.server.Shutdown(ctx) // what is left is cut off
	d.listener.closeClients()  // the server has forgotten the upgraded ones
	return d.server.Close()
}

// Status returns how the door stands.
func (d *Door) Status() *api.Door {
	status := &api.Door{
		Listen: d.address, Connections: d.listener.count(), Waiting: int(d.routing.waiting.Load()),
		Refused: d.refused.Load(), Releases: d.traffic.list(),
	}
	if b := d.routing.serving(); b != nil {
		for i := range status.Releases {
			status.Releases[i].Serving = status.Releases[i].Head == b.head
		}
	}
	return status
}

// Port returns that of the release which gets the new requests, or 0 if none does.
func (d *Door) Port() int {
	if b := d.routing.serving(); b != nil {
		return int(b.pool.address.Port())
	}
	return 0
}

// Sampler returns what the door keeps of its requests.
func (d *Door) Sampler() *sample.Sampler { return &d.sampler }
