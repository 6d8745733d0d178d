package peer

import (
	"net"
	"sync"

	"golang.org/x/time/rate"

	"github.com/bwaa-net/bwaa/netcache"
)

// Requests a second, and in a burst. A member is limited by its key, so that nobody
// else can use up its share, and anyone else by IP address.
const (
	memberRate, memberBurst     = 1000, 2000
	strangerRate, strangerBurst = 50, 500
	maxTracked                  = 10_000
)

type limiter struct {
	mu      sync.Mutex
	callers map[string]*rate.Limiter
}

func newLimiter() *limiter { return &limiter{callers: map[string]*rate.Limiter{}} }

func (l *limiter) allow(member bool, key netcache.Key, remote string) bool {
	name, perSecond, burst := string(key), rate.Limit(memberRate), memberBurst
	if !member {
		name, _, _ = net.SplitHostPort(remote)
		perSecond, burst = strangerRate, strangerBurst
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.callers[name] == nil {
		if len(l.callers) >= maxTracked {
			clear(l.callers)
		}
		l.callers[name] = rate.NewLimiter(perSecond, burst)
	}
	return l.callers[name].Allow()
}
