package netcache

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/boltfile"
)

// feedSize is how many bytes of updates a cache keeps for nodes that lag.
const feedSize = 512 << 10

// saveDelay is how long a follower may hold news that it has not written down.
const saveDelay = time.Second

// A Cache is a State that is kept on disk and shared between goroutines. A change that it
// commits is on disk before anyone sees it. News that it follows is on the clerk's disk
// already, so that is seen at once, and written together with whatever else comes soon. If the
// disk refuses, the cache follows in memory until it can write again, and Follow says so in an error.
type Cache struct {
	store *store

	disk sync.Mutex // held while the store is written, and taken before write
	// stale is why the store has missed news, if it has. The whole state is then to be written.
	stale atomic.Pointer[error]

	write   sync.Mutex // held from deciding a change until readers can see it
	unsaved []Delta
	saving  *time.Timer // nil unless it is due to save them

	mu        sync.RWMutex
	state     *State
	changed   chan struct{}
	feed      []feedEntry
	fedBytes  int
	observers []func(Delta)
}

type feedEntry struct {
	prev   Version
	update Update
}

// Open opens the cache in the given file, creating it if need be.
func Open(path string) (*Cache, error) {
	st, snap, err := openStore(path)
	if err != nil {
		return nil, err
	}
	return &Cache{store: st, state: NewState(snap), changed: make(chan struct{})}, nil
}

// Observe has fn called with each later delta, in order, once readers can see it.
// Fn must not write to the cache.
func (c *Cache) Observe(fn func(Delta)) {
	c.write.Lock()
	defer c.write.Unlock()
	c.observers = append(c.observers, fn)
}

// View calls fn with the state, which fn must not change or keep, though it may
// keep rows. The channel closes when the state next changes.
func (c *Cache) View(fn func(*State)) <-chan struct{} {
	c.mu.RLock()
	defer c.mu.RUnlock()
	fn(c.state)
	return c.changed
}

// Commit carries out a change as the clerk. If replicate is not nil, the change
// counts only once that has accepted it.
func (c *Cache) Commit(change Change, key ed25519.PrivateKey, replicate func(Update) error) error {
	c.disk.Lock()
	defer c.disk.Unlock()
	c.write.Lock()
	defer c.write.Unlock()
	c.mu.Lock()
	body := updateBody{Prev: c.state.Version}
	var err error
	body.Deltas, err = c.state.Decide(time.Now(), change)
	c.mu.Unlock()
	if err != nil || len(body.Deltas) == 0 {
		return err
	}
	update, err := seal(body, key)
	if err != nil {
		return err
	}
	if replicate != nil {
		if err := replicate(update); err != nil {
			return err
		}
	}
	if c.stale.Load() != nil {
		if err := c.saveAll(c.state.Snapshot); err != nil {
			return err
		}
		c.unsaved = nil
	}
	if err := c.save(slices.Concat(c.unsaved, body.Deltas)); err != nil {
		return err
	}
	c.unsaved = nil
	c.advance(body.Deltas, []feedEntry{{body.Prev, update}})
	return nil
}

// Follow takes in news that the caller has from the clerk itself.
func (c *Cache) Follow(news News) error {
	return c.follow(news, func(Update) bool { return true })
}

// FollowRelayed takes in updates from anyone else, if the clerk has signed them.
func (c *Cache) FollowRelayed(updates []Update, clerk Key) error {
	return c.follow(News{Updates: updates}, func(u Update) bool { return u.signedBy(clerk) })
}

func (c *Cache) follow(news News, genuine func(Update) bool) error {
	if news.Snapshot != nil {
		if err := c.reset(*news.Snapshot); err != nil {
			return err
		}
	}
	c.write.Lock()
	defer c.write.Unlock()
	var deltas []Delta
	var feed []feedEntry
	version := c.state.Version
	for _, u := range news.Updates {
		body, err := u.open()
		if err == nil && version.includes(body.version()) {
			continue // it came by another way first
		}
		if err != nil || body.Prev != version || !genuine(u) {
			return ErrGap
		}
		version = body.version()
		deltas, feed = append(deltas, body.Deltas...), append(feed, feedEntry{body.Prev, u})
	}
	if len(deltas) == 0 {
		return nil
	}
	if c.unsaved = append(c.unsaved, deltas...); c.saving == nil {
		c.saving = time.AfterFunc(saveDelay, func() { _ = c.flush() }) // the next news tries again
	}
	c.advance(deltas, feed)
	if err := c.stale.Load(); err != nil {
		return fmt.Errorf("%w: %w", boltfile.ErrUnsaved, *err)
	}
	return nil
}

// save writes deltas. The caller holds c.disk.
func (c *Cache) save(deltas []Delta) error {
	if len(deltas) == 0 {
		return nil
	}
	if err := c.store.save(deltas); err != nil {
		return fmt.Errorf("writing the network cache: %w", err)
	}
	return nil
}

// saveAll writes the whole state. The caller holds c.disk.
func (c *Cache) saveAll(snap Snapshot) error {
	if err := c.store.replace(snap); err != nil {
		return c.fallBehind(fmt.Errorf("writing the network cache: %w", err))
	}
	c.stale.Store(nil)
	return nil
}

func (c *Cache) fallBehind(err error) error {
	c.stale.Store(&err)
	return err
}

// flush writes what is unsaved. More news may come meanwhile, or a slow disk would hold up
// the heartbeats that bring it.
func (c *Cache) flush() error {
	c.disk.Lock()
	defer c.disk.Unlock()
	c.write.Lock()
	if c.saving != nil {
		c.saving.Stop()
		c.saving = nil
	}
	deltas := c.unsaved
	c.unsaved = nil
	if c.stale.Load() != nil {
		snap := c.state.Copy()
		c.write.Unlock()
		return c.saveAll(snap)
	}
	c.write.Unlock()
	if err := c.save(deltas); err != nil {
		return c.fallBehind(err)
	}
	return nil
}

// WriteTo copies the database as it stands, while it stays in use.
func (c *Cache) WriteTo(w io.Writer) (int64, error) {
	if err := c.flush(); err != nil {
		return 0, err
	}
	return c.store.copyTo(w)
}

// Close writes what it has not yet, and closes the database.
func (c *Cache) Close() error { return errors.Join(c.flush(), c.store.db.Close()) }

func (c *Cache) advance(deltas []Delta, feed []feedEntry) {
	c.mu.Lock()
	for _, d := range deltas {
		c.state.Apply(d)
	}
	for _, f := range feed {
		c.feed, c.fedBytes = append(c.feed, f), c.fedBytes+len(f.update.Body)
	}
	for c.fedBytes > feedSize && len(c.feed) > 1 {
		c.fedBytes -= len(c.feed[0].update.Body)
		c.feed[0] = feedEntry{}
		c.feed = c.feed[1:]
	}
	c.publish()
	for _, d := range deltas {
		for _, observe := range c.observers {
			observe(d)
		}
	}
}

// reset takes a snapshot unless the cache is ahead of it. One of the same version may have
// more in it, if an older build wrote the cache.
func (c *Cache) reset(snap Snapshot) error {
	c.disk.Lock()
	defer c.disk.Unlock()
	c.write.Lock()
	defer c.write.Unlock()
	if c.state.Version != snap.Version && c.state.Version.includes(snap.Version) {
		return nil
	}
	state := NewState(snap)
	if err := state.Check(); err != nil {
		return fmt.Errorf("the clerk's snapshot is inconsistent: %w", err)
	}
	_ = c.saveAll(state.Snapshot) // the next news tries again
	c.unsaved = nil
	c.mu.Lock()
	c.state, c.feed, c.fedBytes = state, nil, 0
	c.publish()
	return nil
}

// publish releases c.mu and wakes those who wait for a change.
func (c *Cache) publish() {
	close(c.changed)
	c.changed = make(chan struct{})
	c.mu.Unlock()
}

// Since returns the updates after v, or ErrGap if the cache does not have them.
// The channel closes when the state next changes.
func (c *Cache) Since(v Version) (updates []Update, changed <-chan struct{}, err error) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if v == c.state.Version {
		return nil, c.changed, nil
	}
	for i, f := range slices.Backward(c.feed) {
		if f.prev == v {
			for _, f := range c.feed[i:] {
				updates = append(updates, f.update)
			}
			return updates, c.changed, nil
		}
	}
	return nil, c.changed, ErrGap
}

// News returns what takes a cache at v to this one's version. A cache that holds
// nothing gets a snapshot, which is shorter than the history.
func (c *Cache) News(v Version) News {
	updates, _, err := c.Since(v)
	if err == nil && v != (Version{}) {
		return News{Updates: updates}
	}
	var snap Snapshot
	c.View(func(s *State) { snap = s.Copy() })
	return News{Snapshot: &snap}
}
