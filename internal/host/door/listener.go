package door

import (
	"crypto/tls"
	"errors"
	"math"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Only maxLargeHeaders requests at once may have more than largeHeader bytes of headers.
	largeHeader     = 8 << 10
	maxLargeHeaders = 1024
	// evictionLooks is how many connections a full door looks at, to find one that it can close.
	evictionLooks = 128
)

var errLargeHeaders = errors.New("too many requests have large headers")

// A listener keeps the door's connections within their limits.
type listener struct {
	*net.TCPListener
	door         *Door
	secure       *tls.Config
	largeHeaders atomic.Int32

	mu      sync.Mutex
	clients map[*client]struct{}
}

// A client is one connection from outside.
type client struct {
	*net.TCPConn
	listener *listener

	idleSince atomic.Int64 // in Unix nanoseconds, or 0 while it has a request
	header    atomic.Int64 // bytes read since then
	large     atomic.Bool  // it counts among the large headers
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		conn, err := l.AcceptTCP()
		if err != nil {
			return nil, err
		}
		c := &client{TCPConn: conn, listener: l}
		c.idleSince.Store(time.Now().UnixNano())
		evicted := l.admit(c)
		if evicted != nil {
			l.door.refused.Add(1)
			_ = evicted.Close()
		}
		switch {
		case evicted == c:
		case l.door.settings.Load().certificate != nil:
			return tls.Server(c, l.secure), nil
		default:
			return c, nil
		}
	}
}

// admit returns the connection that must go if the door is full: one that has long been without a
// request, so that slow clients cannot keep others out, or else the new one.
func (l *listener) admit(newcomer *client) (evicted *client) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.clients) >= l.door.limits.connections {
		evicted = newcomer
		oldest, looks := int64(math.MaxInt64), 0
		for c := range l.clients {
			if since := c.idleSince.Load(); since != 0 && since < oldest {
				evicted, oldest = c, since
			}
			if looks++; looks == evictionLooks {
				break
			}
		}
	}
	l.clients[newcomer] = struct{}{}
	return evicted
}

func (l *listener) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.clients)
}

func noteState(conn net.Conn, state http.ConnState) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	switch c := conn.(*client); state {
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
	if c.idleSince.Load() != 0 && c.header.Add(int64(n)) > largeHeader && !c.large.Swap(true) {
		if c.listener.largeHeaders.Add(1) > maxLargeHeaders {
			c.listener.door.refused.Add(1)
			return 0, errors.Join(errLargeHeaders, c.Close())
		}
	}
	return n, err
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
