package member

import (
	"context"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
	"github.com/bwaa-net/bwaa/trial"
)

// A View is a node's situation at one moment.
type View struct {
	Standing
	Host       trial.Status
	Version    netcache.Version
	Self       *netcache.Bot // nil unless it is listed
	Dispatcher *netcache.Bot // of the class in which it is listed
	Orders     []sloth.Order // the clerk's
	OldClerk   bool          // the clerk's build knows nothing of the watch

	// Each of these closes when that part of the view is out of date.
	StandingChanged, HostChanged, CacheChanged <-chan struct{}
}

// Look returns the node's situation. If more is not nil, it is called with the same
// state, to take what else the caller needs.
func (m *Member) Look(more func(*View, *netcache.State)) *View {
	m.mu.Lock()
	v := &View{Standing: m.standing, StandingChanged: m.changed}
	m.mu.Unlock()
	v.Host, v.HostChanged = m.HostStatus()
	v.CacheChanged = m.Cache.View(func(s *netcache.State) {
		v.Version, v.Orders = s.Version, s.Network.Orders
		if clerk := s.Bots[s.Network.Clerk]; clerk != nil {
			v.OldClerk = clerk.Condition.Level == 0
		}
		if b := s.Bots[m.Addr]; b != nil && b.Key == m.Key {
			v.Self, v.Dispatcher = b, s.Class(b.Head).Dispatcher
		}
		if more != nil {
			more(v, s)
		}
	})
	return v
}

// Role is NEW until the clerk has said otherwise.
func (v *View) Role() netcache.Role {
	if !v.Joined || v.Self == nil || v.Self.Role == netcache.Clerk && !v.Office {
		return netcache.New
	}
	return v.Self.Role
}

// Condition is the host's, with the level of this build.
func (v *View) Condition() netcache.Condition {
	c := v.Host.Condition
	c.Level = netcache.Level
	return c
}

// Wait returns when the view may be out of date, and reports whether ctx is still live.
func (v *View) Wait(ctx context.Context) bool { return v.WaitUntil(ctx, nil) }

// WaitUntil is Wait with a time limit.
func (v *View) WaitUntil(ctx context.Context, limit <-chan time.Time) bool {
	select {
	case <-v.StandingChanged:
	case <-v.HostChanged:
	case <-v.CacheChanged:
	case <-limit:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// While returns a context that ends, with the given cause, once holds no longer does.
func (m *Member) While(
	ctx context.Context, cause error, holds func(*View, *netcache.State) bool,
) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		for still := true; ; {
			v := m.Look(func(v *View, s *netcache.State) { still = holds(v, s) })
			if !still {
				cancel(cause)
			}
			if !v.Wait(ctx) {
				return
			}
		}
	}()
	return ctx, func() { cancel(nil) }
}
