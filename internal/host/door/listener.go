package door

import (
	"crypto/tls"
	"maps"
	"math"
	"net"
	"slices"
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

// A listener keeps the door's connections within their limits.
type listener struct {
	*net.TCPListener
	door         *Door
	secure       *tls.Config
	largeHeaders atomic.Int32

	mu      sync.Mutex
	clients map[*client]struct{}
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

func (l *listener) closeClients() {
	l.mu.Lock()
	clients := slices.Collect(maps.Keys(l.clients))
	l.mu.Unlock()
	for _, c := range clients {
		_ = c.Close()
	}
}
