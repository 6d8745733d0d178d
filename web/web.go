// Package web is a node's one port. Plain HTTP gets the read-only pages and the signed
// webhook; TLS with a node's key gets the peer API.
package web

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/cluster/council"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/roles"
)

// Options are the parts that a Server is made of.
type Options struct {
	Config   *config.Config
	Identity *peer.Identity
	Node     *roles.Node
	GitHub   *github.Client
	// Webhook reads the deliveries of any forge. If it is nil, GitHub does.
	Webhook interface {
		ReadWebhook(r *http.Request, secret string) (github.Hint, error)
	}
	Council *council.Council // nil unless the node is a deputy
	Outbox  *bwaadcast.Outbox
	Fleet   func(*netcache.State) api.Fleet
	Log     *slog.Logger
	Health  *health.Board
	Redact  *redact.Redactor
}

// A Server serves one node.
type Server struct {
	opts    Options
	mux     *http.ServeMux
	hints   chan int      // pull requests that webhooks have named
	scrapes chan struct{} // one for each request for the metrics that is under way
}

// New returns a Server.
func New(opts Options) *Server {
	s := &Server{opts: opts, mux: http.NewServeMux(), hints: make(chan int, 256)}
	s.scrapes = make(chan struct{}, maxScrapes)
	for pattern, page := range map[string]handler{
		"/{$}": dashboard, "/assets/{name}": asset, "/favicon.ico": s.favicon, "/avatar/{addr}": s.avatar,
		"/netinit": s.netinit, "/netcache": s.netcache, "/fleet": s.fleet, "/healthz": s.healthz,
		"/metrics": s.metrics, "/openapi.json": openAPI, "/trials/{id}": s.trial,
	} {
		s.route(pattern, func(w http.ResponseWriter, r *http.Request) error {
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
			w.Header().Set("X-Content-Type-Options", "nosniff")
			return page(w, r)
		}, http.MethodGet, http.MethodHead)
	}
	s.route("/webhook/github", s.webhook, http.MethodPost)
	s.route("/webhook/gitea", s.webhook, http.MethodPost)
	peers := peer.Handler(opts.Node, opts.Config.Network.Secret.Value(), opts.Log)
	s.route(peer.Path+"{op}", infallible(peers), http.MethodPost)
	s.mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		s.fail(w, r, refusal{http.StatusNotFound, "there is no such page; /openapi.json lists them"})
	})
	return s
}

// Serve answers on the listener until ctx ends, and closes it.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	server := &http.Server{
		Handler:           s.mux,
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    32 << 10,
		ErrorLog:          slog.NewLogLogger(s.opts.Log.Handler(), slog.LevelDebug),
	}
	secure := s.opts.Identity.ServerTLS()
	if c := s.opts.Council; c != nil {
		secure.NextProtos = []string{council.Protocol, "http/1.1"}
		server.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){
			council.Protocol: func(_ *http.Server, conn *tls.Conn, _ http.Handler) { c.Serve(conn) },
		}
	}
	go s.passHints(ctx)
	closed := make(chan struct{})
	defer context.AfterFunc(ctx, func() {
		defer close(closed)
		brief, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastAnswers)
		defer cancel()
		_, _ = server.Shutdown(brief), server.Close()
	})()
	if err := server.Serve(newPort(listener, secure)); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	<-closed
	return nil
}

// lastAnswers lets the answer get out to the command that has ended this server, which a reload does.
const lastAnswers = 200 * time.Millisecond

// writeTimeout is how long a reader has to take a page.
const writeTimeout = 30 * time.Second
