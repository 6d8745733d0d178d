// Package budget shares out the writes that one account may make on a forge among its nodes.
package budget

import (
	"context"
	"hash/crc32"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// margin is the part of an account's limits that its bots plan to use. The rest covers
// the moments in which they disagree on how many they are.
const margin = 0.9

const budgetNote = "github-budget"

// A Budget is one node's share of its account's writes. The bots of an account need no
// messages to share it: each works out its part from the snapshot. The zero Budget is for a
// command that never spends.
type Budget struct {
	limits config.Writes
	addr   netcache.Addr
	cache  *netcache.Cache // says who shares the account, and keeps the budget across restarts
	phase  float64         // from 0 to 1, and different for each node
	born   time.Time

	mu    sync.Mutex
	spent spending
}

type spending struct {
	Writes []time.Time `json:"writes"` // oldest first
	Hold   time.Time   `json:"hold"`   // until when GitHub wants no requests at all
}

// New returns the budget of the node at addr.
func New(limits config.Writes, addr netcache.Addr, cache *netcache.Cache) (*Budget, error) {
	phase := float64(crc32.ChecksumIEEE([]byte(addr))%997) / 997
	b := &Budget{limits: limits, addr: addr, cache: cache, phase: phase, born: time.Now()}
	return b, cache.Note(budgetNote, &b.spent)
}

func (b *Budget) share() (part float64) {
	b.cache.View(func(s *netcache.State) { part = shareOf(s, b.addr) })
	return part
}

// shareOf returns the part of its account's writes that is a bot's to use. The clerk gets
// more, since it writes the reports.
func shareOf(s *netcache.State, addr netcache.Addr) float64 {
	self := s.Bots[addr]
	if f := s.Former[addr]; f != nil {
		self = &f.Bot
	}
	if self == nil {
		return 0
	}
	var members, clerks float64
	count := func(b *netcache.Bot) {
		switch {
		case !strings.EqualFold(b.User, self.User):
		case b.Addr == s.Network.Clerk:
			clerks++
		default:
			members++
		}
	}
	for _, b := range s.Bots {
		count(b)
	}
	for _, f := range s.Former {
		if time.Since(f.Left) < time.Hour { // what it wrote still counts
			count(&f.Bot)
		}
	}
	clerkPart := clerks / 2
	switch {
	case members == 0:
		clerkPart = clerks
	case members > 8:
		clerkPart = clerks / 3
	}
	if addr == s.Network.Clerk {
		return clerkPart
	}
	return (1 - clerkPart) / members
}

// Delay returns how long a write of that priority has to wait.
func (b *Budget) Delay(p forge.Priority) time.Duration {
	share := margin * b.share()
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.delay(p, share)
}

func (b *Budget) delay(p forge.Priority, share float64) time.Duration {
	if share <= 0 {
		return time.Second // until it has joined
	}
	minute, hour := share*float64(b.limits.PerMinute), share*float64(b.limits.PerHour)
	switch p {
	case forge.Urgent:
	case forge.Normal:
		minute, hour = max(minute-1, minute/2), 0.85*hour
	case forge.Bulk:
		minute, hour = max(0.75*minute-0.5, minute/2), 0.4*hour
	}
	due := []time.Time{b.spent.Hold, b.nextRoom(p, minute, time.Minute), b.nextRoom(p, hour, time.Hour)}
	if n := len(b.spent.Writes); n > 0 {
		due = append(due, b.spent.Writes[n-1].Add(b.limits.Gap))
	}
	return time.Until(slices.MaxFunc(due, time.Time.Compare))
}

// nextRoom returns when the window next has room, if it allows that many writes.
func (b *Budget) nextRoom(p forge.Priority, allowed float64, window time.Duration) time.Time {
	writes := b.spent.Writes
	window += window / 60 // GitHub counts a write from when it arrives
	allowed += 1e-9
	switch n := int(allowed); {
	case n >= 1 && len(writes) >= n:
		return writes[len(writes)-n].Add(window)
	case n >= 1, len(writes) == 0 && p == forge.Urgent:
		return time.Time{}
	}
	// Less than one write a window: they are spaced out, and each node starts at its own moment.
	period := float64(window) / allowed
	if len(writes) == 0 {
		return b.born.Add(time.Duration(b.phase * period))
	}
	return writes[len(writes)-1].Add(time.Duration(period))
}

// Spend waits until a write is allowed, and counts it as made.
func (b *Budget) Spend(ctx context.Context, p forge.Priority) error {
	for {
		wait := b.take(p)
		if wait <= 0 {
			return nil
		}
		if !retry.Sleep(ctx, min(wait, 10*time.Second)) { // its share may have grown by then
			return ctx.Err()
		}
	}
}

func (b *Budget) take(p forge.Priority) time.Duration {
	share := margin * b.share()
	b.mu.Lock()
	defer b.mu.Unlock()
	wait := b.delay(p, share)
	if wait <= 0 {
		old := func(t time.Time) bool { return time.Since(t) > 2*time.Hour }
		b.spent.Writes = append(slices.DeleteFunc(b.spent.Writes, old), time.Now())
		b.save()
	}
	return wait
}

// save is best effort: without it a restart forgets at most one share.
func (b *Budget) save() {
	if b.cache == nil {
		return
	}
	kept := b.spent
	kept.Writes = kept.Writes[max(0, len(kept.Writes)-500):]
	_ = b.cache.SetNote(budgetNote, kept)
}

// Hold keeps all requests back until a time.
func (b *Budget) Hold(until time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.spent.Hold = until
	b.save()
}

// HeldUntil returns the time of the last Hold.
func (b *Budget) HeldUntil() time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.spent.Hold
}
