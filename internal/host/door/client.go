package door

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

var errNoRoom = errors.New("the door has no memory for this request")

// A client is one connection from outside.
type client struct {
	*net.TCPConn
	listener *listener

	idleSince atomic.Int64 // in Unix nanoseconds, or 0 while it has a request
	header    atomic.Int64 // bytes read since then
	large     atomic.Bool  // it counts among the large headers
	http2     atomic.Bool  // so it may send headers and bodies at any time
}

func unwrap(conn net.Conn) *client {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return conn.(*client)
}

type clientKey struct{}

func withClient(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, clientKey{}, unwrap(conn))
}

func clientOf(r *http.Request) *client { return r.Context().Value(clientKey{}).(*client) }

func noteState(conn net.Conn, state http.ConnState) {
	switch c := unwrap(conn); state {
	case http.StateActive:
		c.idleSince.Store(0)
	case http.StateIdle:
		c.forgetHeader()
		c.idleSince.Store(time.Now().UnixNano())
	case http.StateHijacked, http.StateClosed:
		c.forgetHeader()
	case http.StateNew:
	}
}

func (c *client) Read(p []byte) (int, error) {
	n, err := c.TCPConn.Read(p)
	if n > 0 && !c.hasRoom(n) {
		c.listener.door.refused.Add(1)
		return 0, errors.Join(errNoRoom, c.Close())
	}
	return n, err
}

// hasRoom counts bytes that have come in. Bodies and tunnels under HTTP/1 are free, since they pass straight on.
func (c *client) hasRoom(n int) bool {
	inHeader := c.idleSince.Load() != 0
	if !inHeader && !c.http2.Load() {
		return true
	}
	sent := c.header.Add(int64(n))
	if c.listener.door.memory.add(n) && sent > smallRequest {
		return false
	}
	if inHeader && sent > largeHeader && !c.large.Swap(true) {
		return c.listener.largeHeaders.Add(1) <= maxLargeHeaders
	}
	return true
}

// admitStream weighs the headers of an HTTP/2 request, which may have come compressed to a few bytes.
func (c *client) admitStream(r *http.Request) bool {
	c.http2.Store(true)
	size := len(r.RequestURI)
	for name, values := range r.Header {
		for _, value := range values {
			size += len(name) + len(value) + 32 // as HPACK counts
		}
	}
	return !c.listener.door.memory.add(size) || size <= smallRequest
}

func (c *client) forgetHeader() {
	c.header.Store(0)
	if c.large.Swap(false) {
		c.listener.largeHeaders.Add(-1)
	}
}

func (c *client) Close() error {
	c.listener.mu.Lock()
	delete(c.listener.clients, c)
	c.listener.mu.Unlock()
	return c.TCPConn.Close()
}

// reset closes the connection in a way that the client sees as an error.
func (c *client) reset() { _, _ = c.SetLinger(0), c.Close() }

// hungUp reports whether the client has closed its side, even if what it sent before is still unread.
func (c *client) hungUp() (gone bool) {
	raw, err := c.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			events, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: pollHangUp}}, 0)
			gone = events > 0
		})
	}
	return gone || err != nil
}
