// Package slothproxy is an HTTP proxy on loopback that spaces a bot's requests, and
// its new tunnels, by the sloth delay.
package slothproxy

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/bwaa-net/bwaa/sloth"
)

// maxOpen bounds the requests and tunnels that wait or run, so that a runaway bot
// cannot use up the node's files.
const maxOpen = 256

// A Proxy is a running proxy.
type Proxy struct {
	URL string

	delay   *sloth.Delay
	server  *http.Server
	forward httputil.ReverseProxy
	dialer  net.Dialer
	cancel  context.CancelFunc
	turn    chan time.Time // holds when the last request left, while none is next in line

	mu     sync.Mutex
	waited time.Duration
}

// Start starts a proxy on a free port.
func Start(ctx context.Context, delay *sloth.Delay) (*Proxy, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &Proxy{URL: "http://" + listener.Addr().String(), delay: delay, turn: make(chan time.Time, 1)}
	p.turn <- time.Time{}
	p.dialer.Timeout = 30 * time.Second
	quiet := slog.NewLogLogger(slog.DiscardHandler, slog.LevelError) // the bot gets the error, as a 502
	p.forward = httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.Out.URL.RawQuery = r.In.URL.RawQuery },
		Transport: &http.Transport{
			DialContext: p.dialer.DialContext, DisableCompression: true, MaxIdleConns: 16, IdleConnTimeout: time.Minute,
		},
		ErrorLog: quiet,
	}
	ctx, p.cancel = context.WithCancel(context.WithoutCancel(ctx))
	p.server = &http.Server{
		Handler: p, ErrorLog: quiet, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 10 * time.Second,
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	go func() { _ = p.server.Serve(netutil.LimitListener(listener, maxOpen)) }()
	return p, nil
}

// Close ends the proxy and its tunnels.
func (p *Proxy) Close() error {
	p.cancel()
	return p.server.Close()
}

// Waited returns for how long, in all, the proxy has held the bot up.
func (p *Proxy) Waited() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.waited
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.Method != http.MethodConnect && !r.URL.IsAbs():
		http.Error(w, "this is bwaa's sloth proxy; send it absolute URLs", http.StatusBadRequest)
	case p.awaitTurn(r.Context()) != nil:
	case r.Method == http.MethodConnect:
		p.tunnel(w, r)
	default:
		p.forward.ServeHTTP(w, r)
	}
}

func (p *Proxy) awaitTurn(ctx context.Context) error {
	select {
	case last := <-p.turn:
		start := time.Now()
		err := p.delay.Wait(ctx, last)
		p.mu.Lock()
		p.waited += time.Since(start)
		p.mu.Unlock()
		if err == nil {
			last = time.Now()
		}
		p.turn <- last
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (p *Proxy) tunnel(w http.ResponseWriter, r *http.Request) {
	far, err := p.dialer.DialContext(r.Context(), "tcp", r.Host)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	defer far.Close()
	near, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer near.Close()
	defer context.AfterFunc(r.Context(), func() { _ = far.Close() })()
	_, _ = io.WriteString(near, "HTTP/1.1 200 Connection established\r\n\r\n")
	go func() {
		_, _ = io.Copy(far, buffered)
		_ = far.Close()
	}()
	_, _ = io.Copy(near, far)
}
