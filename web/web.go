// Package web is a node's one port. Plain HTTP gets the read-only pages and the signed
// webhook; TLS with a node's key gets the peer API.
package web

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/labstack/echo/v4"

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
	opts  Options
	echo  *echo.Echo
	hints chan int // pull requests that webhooks have named
}

// New returns a Server.
func New(opts Options) *Server {
	s := &Server{opts: opts, echo: echo.New(), hints: make(chan int, 256)}
	s.echo.HTTPErrorHandler = s.fail
	read := []string{http.MethodGet, http.MethodHead}
	for path, page := range map[string]echo.HandlerFunc{
		"/": dashboard, "/assets/:name": asset, "/favicon.ico": s.favicon, "/avatar/:addr": s.avatar,
		"/netinit": s.netinit, "/netcache": s.netcache, "/fleet": s.fleet, "/healthz": s.healthz,
		"/metrics": echo.WrapHandler(s.metrics()), "/openapi.json": openAPI, "/trials/:id": s.trial,
	} {
		s.echo.Match(read, path, func(c echo.Context) error {
			_ = http.NewResponseController(c.Response()).SetWriteDeadline(time.Now().Add(writeTimeout))
			c.Response().Header().Set("X-Content-Type-Options", "nosniff")
			return page(c)
		})
	}
	s.echo.POST("/webhook/github", s.webhook)
	s.echo.POST("/webhook/gitea", s.webhook)
	peers := peer.Handler(opts.Node, opts.Config.Network.Secret.Value(), opts.Log)
	s.echo.POST(peer.Path+":op", echo.WrapHandler(peers))
	return s
}

// Serve answers on the listener until ctx ends, and closes it.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	server := &http.Server{
		Handler:           s.echo,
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

// send writes JSON that is pleasant under plain curl.
func (s *Server) send(c echo.Context, status int, value any) error {
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	c.Response().Header().Set("Cache-Control", "no-store")
	return c.JSONBlob(status, []byte(s.opts.Redact.String(string(text))+"\n"))
}

type problem struct {
	Error string `json:"error"`
}

// fail picks the status and a safe message for a handler's error, and logs the cause.
func (s *Server) fail(err error, c echo.Context) {
	status, message := http.StatusInternalServerError, "the node could not answer; its log says why"
	if known, ok := errors.AsType[*echo.HTTPError](err); ok {
		status, message = known.Code, http.StatusText(known.Code)
		if text, ok := known.Message.(string); ok {
			message = text
		}
		if errors.Is(err, echo.ErrNotFound) {
			message = "there is no such page; /openapi.json lists them"
		}
	} else if !c.Response().Committed {
		s.opts.Log.Error("a page failed", "path", c.Path(), "error", err)
	}
	if !c.Response().Committed {
		_ = s.send(c, status, problem{message})
	}
}
