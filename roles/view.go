package roles

import (
	"context"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
	"github.com/bwaa-net/bwaa/trial"
)

// shared is a value that goroutines can change and wait on.
type shared[T any] struct {
	mu      sync.Mutex
	value   T
	changed chan struct{}
}

func newShared[T any](value T) *shared[T] {
	return &shared[T]{value: value, changed: make(chan struct{})}
}

func (s *shared[T]) get() (T, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.value, s.changed
}

func (s *shared[T]) update(change func(*T)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.value)
	close(s.changed)
	s.changed = make(chan struct{})
}

// A view is a node's situation at one moment.
type view struct {
	ownState
	host       trial.Status
	version    netcache.Version
	self       *netcache.Bot // nil unless it is listed
	dispatcher *netcache.Bot // of the class in which it is listed
	orders     []sloth.Order
	oldClerk   bool // the clerk's build knows nothing of the watch

	changed [3]<-chan struct{}
}

// look returns the node's situation. If more is not nil, it is called with the same
// state, to take what else the caller needs.
func (n *Node) look(more func(*view, *netcache.State)) *view {
	v := &view{}
	v.ownState, v.changed[0] = n.own.get()
	v.host, v.changed[1] = n.opts.Host.Status()
	v.changed[2] = n.cache.View(func(s *netcache.State) {
		v.version, v.orders = s.Version, s.Network.Orders
		if clerk := s.Bots[s.Network.Clerk]; clerk != nil {
			v.oldClerk = clerk.Condition.Level == 0
		}
		if b := s.Bots[n.addr]; b != nil && b.Key == n.key {
			v.self, v.dispatcher = b, s.Class(b.Head).Dispatcher
		}
		if more != nil {
			more(v, s)
		}
	})
	return v
}

// role is NEW until the clerk has said otherwise.
func (v *view) role() netcache.Role {
	if !v.joined || v.self == nil || v.self.Role == netcache.Clerk && !v.office {
		return netcache.New
	}
	return v.self.Role
}

// condition is the host's, with the level of this build.
func (v *view) condition() netcache.Condition {
	c := v.host.Condition
	c.Level = netcache.Level
	return c
}

// wait returns when the view may be out of date, and reports whether ctx is still live.
func (v *view) wait(ctx context.Context) bool { return v.waitUntil(ctx, nil) }

// waitUntil is wait with a time limit.
func (v *view) waitUntil(ctx context.Context, limit <-chan time.Time) bool {
	select {
	case <-v.changed[0]:
	case <-v.changed[1]:
	case <-v.changed[2]:
	case <-limit:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// while returns a context that ends, with the given cause, once holds no longer does.
func (n *Node) while(ctx context.Context, cause error, holds func(*view, *netcache.State) bool) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		for still := true; ; {
			v := n.look(func(v *view, s *netcache.State) { still = holds(v, s) })
			if !still {
				cancel(cause)
			}
			if !v.wait(ctx) {
				return
			}
		}
	}()
	return ctx, func() { cancel(nil) }
}
