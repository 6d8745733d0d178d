package door

import (
	"bufio"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"
)

const (
	// keepIdle is shorter than any usual server keeps an idle connection (gunicorn: 2 s). So the bot
	// does not close one just as a request is sent on it, which could not safely be sent again.
	keepIdle = 1500 * time.Millisecond
	// dialTimeout is for a bot whose queue of new connections is full.
	dialTimeout = 5 * time.Second
	// maxAnswerHeader bounds the head of the bot's answer.
	maxAnswerHeader = 256 << 10
)

// A pool keeps the idle connections to one backend.
type pool struct {
	address netip.AddrPort
	maxIdle int

	mu      sync.Mutex
	idle    []*botConn // the longest idle first
	reaping bool       // a timer will close those that have been idle for too long
	closed  bool
}

// A botConn is a connection to the bot.
type botConn struct {
	*net.TCPConn
	raw       syscall.RawConn
	limited   io.LimitedReader // what reader reads
	reader    *bufio.Reader
	writer    *bufio.Writer
	idleSince time.Time
}

func (p *pool) get(ctx context.Context) (*botConn, error) {
	for c := p.take(); c != nil; c = p.take() {
		if time.Since(c.idleSince) < keepIdle && c.quiet() {
			return c, nil
		}
		_ = c.Close()
	}
	conn, err := (&net.Dialer{Timeout: dialTimeout, KeepAlive: -1}).DialTCP(ctx, "tcp", netip.AddrPort{}, p.address)
	if err != nil {
		return nil, err
	}
	c := &botConn{TCPConn: conn, limited: io.LimitedReader{R: conn}, writer: bufio.NewWriter(conn)}
	c.reader = bufio.NewReader(&c.limited)
	if c.raw, err = conn.SyscallConn(); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return c, nil
}

func (p *pool) take() (c *botConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if last := len(p.idle) - 1; last >= 0 {
		c = p.idle[last]
		p.idle = slices.Delete(p.idle, last, last+1)
	}
	return c
}

// quiet reports whether the bot has neither closed an idle connection nor written to it.
func (c *botConn) quiet() (quiet bool) {
	err := c.raw.Control(func(fd uintptr) {
		var stray [1]byte
		_, err := syscall.Read(int(fd), stray[:])
		quiet = errors.Is(err, syscall.EAGAIN)
	})
	return quiet && err == nil
}

func (p *pool) put(c *botConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || len(p.idle) >= p.maxIdle || c.reader.Buffered() > 0 {
		_ = c.Close()
		return
	}
	c.idleSince, p.idle = time.Now(), append(p.idle, c)
	if !p.reaping {
		p.reaping = true
		time.AfterFunc(keepIdle, p.reap)
	}
}

func (p *pool) reap() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = slices.DeleteFunc(p.idle, func(c *botConn) bool {
		stale := p.closed || time.Since(c.idleSince) >= keepIdle
		if stale {
			_ = c.Close()
		}
		return stale
	})
	if p.reaping = len(p.idle) > 0; p.reaping {
		time.AfterFunc(keepIdle-time.Since(p.idle[0].idleSince), p.reap)
	}
}

func (p *pool) close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.reap()
}

// readHead reads the status line and the headers of an answer.
func (c *botConn) readHead(to *http.Request) (*http.Response, error) {
	c.limited.N = maxAnswerHeader
	defer func() { c.limited.N = math.MaxInt64 }()
	return http.ReadResponse(c.reader, to)
}
