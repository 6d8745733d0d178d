package door

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	// redialEvery is how often a waiting request tries a release whose port has refused it.
	redialEvery = 50 * time.Millisecond
	// hangUpEvery is how often a waiting request with a body looks whether its client is still there.
	hangUpEvery = 250 * time.Millisecond
)

var errNoRelease = errors.New("no release is ready")

// A Backend is one running copy of a release, as the door sees it.
type Backend struct {
	routing *routing
	traffic *traffic
	head    netcache.Head
	pool    pool

	// These are guarded by routing.mu.
	stats *stats
	open  map[*exchange]struct{}
}

// routing knows which Backend gets the new requests, and which has each of the others.
type routing struct {
	waiting atomic.Int32

	mu      sync.Mutex
	current *Backend // nil while requests must wait
	closed  bool
	vacant  bool // no backend is coming, so it is no use waiting for one
	changed chan struct{}
	serial  uint64 // of the last exchange
}

// Backend returns one for a release that listens on a loopback port. It gets no requests yet.
func (d *Door) Backend(head netcache.Head, port int) *Backend {
	b := &Backend{routing: &d.routing, traffic: &d.traffic, head: head, open: map[*exchange]struct{}{}}
	b.pool.address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(port))
	b.pool.maxIdle = max(1, d.limits.connections/16)
	return b
}

// SetVacant says whether the bot runs elsewhere. The door then refuses at once what it would hold, so
// that a load balancer moves on.
func (d *Door) SetVacant(vacant bool) { d.routing.set(func(r *routing) { r.vacant = vacant }) }

// Serve has the backend get the new requests, and those that wait.
func (b *Backend) Serve() {
	stats := b.traffic.of(b.head) // so a release that never serves is not listed
	b.routing.set(func(r *routing) { r.current, b.stats = b, stats })
}

// Hold has new requests wait, if they would have gone to this backend.
func (b *Backend) Hold() {
	b.routing.set(func(r *routing) {
		if r.current == b {
			r.current = nil
		}
	})
}

// Close is for a backend that will get no more requests.
func (b *Backend) Close() {
	b.Hold()
	b.pool.close()
}

// AwaitAll waits until all that the backend has under way now is over, or ctx ends.
func (b *Backend) AwaitAll(ctx context.Context) { b.await(ctx, true) }

// AwaitRequests is AwaitAll without the upgraded connections and event streams, which may never end.
func (b *Backend) AwaitRequests(ctx context.Context) { b.await(ctx, false) }

// await polls, so that a request pays nothing for the chance of being waited for.
func (b *Backend) await(ctx context.Context, streams bool) {
	b.routing.mu.Lock()
	last := b.routing.serial
	b.routing.mu.Unlock()
	busy := func() bool {
		b.routing.mu.Lock()
		defer b.routing.mu.Unlock()
		for e := range b.open {
			if e.serial <= last && (streams || !e.stream.Load()) {
				return true
			}
		}
		return false
	}
	pace := retry.Backoff{Min: time.Millisecond, Max: 50 * time.Millisecond}
	for busy() && pace.Wait(ctx) { //nolint:revive // the condition does the waiting
	}
}

func (r *routing) set(change func(*routing)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(r)
	close(r.changed)
	r.changed = make(chan struct{})
}

func (r *routing) close() { r.set(func(r *routing) { r.closed = true }) }

func (r *routing) serving() *Backend {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.current
}

// enter gives an exchange to the current backend, if there is one. The channel closes when that
// changes, and is nil if the door is closing or vacant.
func (r *routing) enter(e *exchange) <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e.backend = r.current; e.backend != nil {
		r.serial++
		e.serial, e.backend.open[e] = r.serial, struct{}{}
		e.stats = e.backend.stats
		e.stats.open.Add(1)
	}
	if r.closed || r.vacant {
		return nil
	}
	return r.changed
}

func (r *routing) leave(e *exchange) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(e.backend.open, e)
	e.stats.open.Add(-1)
}

// connect finds a release for an exchange, and waits for one within the limits. Nothing has been
// sent before it returns, so it may try as often as it likes.
func (r *routing) connect(ctx context.Context, e *exchange, limits limits) (err error) {
	var timeUp <-chan time.Time
	for {
		var again <-chan time.Time
		changed := r.enter(e)
		if e.backend != nil {
			if e.bot, err = e.backend.pool.get(ctx); err == nil {
				return nil
			}
			r.leave(e)
			again = time.After(redialEvery)
		} else if e.request.ContentLength != 0 {
			again = time.After(hangUpEvery)
		}
		if timeUp == nil {
			defer r.waiting.Add(-1)
			if int(r.waiting.Add(1)) > limits.waiting {
				return errNoRelease
			}
			timeUp = time.After(limits.wait)
		}
		if changed == nil {
			return errNoRelease
		}
		select {
		case <-changed:
		case <-again:
		case <-timeUp:
			return errNoRelease
		case <-ctx.Done():
			return ctx.Err()
		}
		if e.abandoned() {
			return errClient
		}
	}
}
