package bwaadcast

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/internal/base/batch"
	"github.com/bwaa-net/bwaa/internal/base/boltfile"
	"github.com/bwaa-net/bwaa/internal/base/retry"
)

// format is the version of the outbox's layout: a bucket of JSON posts for each
// channel, keyed by serial number, and one for the batches that have been tried.
const format = 1

const (
	maxPosts      = 10_000
	maxPostBytes  = 8 << 10
	maxBatchBytes = 28 << 10 // a comment shows the text and the facts, within 65,536 characters
)

var (
	pendingBucket = []byte("flights")
	droppedKey    = []byte("dropped")
)

// A pendingBatch is a batch whose fate is not known. It is sent again unchanged, so that
// the transport can recognise it.
type pendingBatch struct {
	ID    string    `json:"id"`
	Last  uint64    `json:"last"` // the serial of its last post
	Tried time.Time `json:"tried"`
}

// An Outbox holds posts until they are sent. It is safe for concurrent use.
type Outbox struct {
	adding batch.Writer[newPost]
	db     *boltfile.DB
	limit  int
	wake   retry.Bell

	mu      sync.Mutex
	queues  map[Channel][]uint64 // the serials of the waiting posts
	pending map[Channel]pendingBatch
	waiters map[uint64]chan struct{}
	dropped int
}

// Open opens the outbox in the given file, creating it if need be.
func Open(path string) (*Outbox, error) {
	o := &Outbox{
		limit: maxPosts, wake: retry.NewBell(), queues: map[Channel][]uint64{},
		pending: map[Channel]pendingBatch{}, waiters: map[uint64]chan struct{}{},
	}
	buckets := [][]byte{pendingBucket}
	for _, c := range Channels() {
		buckets = append(buckets, []byte(c))
	}
	var err error
	if o.db, err = boltfile.Open(path, format, buckets, o.load); err != nil {
		return nil, err
	}
	return o, nil
}

func (o *Outbox) load(tx *bolt.Tx) error {
	pending := tx.Bucket(pendingBucket)
	if count := pending.Get(droppedKey); count != nil {
		o.dropped = int(binary.BigEndian.Uint64(count))
	}
	for _, c := range Channels() {
		if text := pending.Get([]byte(c)); text != nil {
			var f pendingBatch
			if err := json.Unmarshal(text, &f); err != nil {
				return fmt.Errorf("reading the unconfirmed batch of %s: %w", c, err)
			}
			o.pending[c] = f
		}
		err := tx.Bucket([]byte(c)).ForEach(func(k, v []byte) error {
			o.queues[c] = append(o.queues[c], binary.BigEndian.Uint64(k))
			return json.Unmarshal(v, new(Post))
		})
		if err != nil {
			return fmt.Errorf("reading the posts for %s: %w", c, err)
		}
	}
	return nil
}

// Close closes the file. Run must have returned.
func (o *Outbox) Close() error { return o.db.Close() }

// Add returns once the post is on disk. The channel closes when it has been sent.
func (o *Outbox) Add(p Post) (sent <-chan struct{}, err error) {
	text, err := json.Marshal(p)
	switch {
	case err != nil:
		return nil, err
	case !slices.Contains(Channels(), p.Channel):
		return nil, fmt.Errorf("there is no channel %q", p.Channel)
	case len(text) > maxPostBytes:
		return nil, fmt.Errorf("a post is at most %d bytes", maxPostBytes)
	}
	added := newPost{p.Channel, text, make(chan struct{})}
	if err := o.adding.Write(added, o.add); err != nil {
		return nil, fmt.Errorf("writing the outbox: %w", err)
	}
	return added.sent, nil
}

type newPost struct {
	channel Channel
	text    []byte
	sent    chan struct{}
}

func (o *Outbox) add(posts []newPost) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if err := o.makeRoom(len(posts)); err != nil {
		return err
	}
	serials := make([]uint64, len(posts))
	err := o.db.Update(func(tx *bolt.Tx) (err error) {
		for i, p := range posts {
			if serials[i], err = tx.Bucket(pendingBucket).NextSequence(); err != nil {
				return err
			}
			if err := tx.Bucket([]byte(p.channel)).Put(boltfile.Key(serials[i]), p.text); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for i, p := range posts {
		o.queues[p.channel], o.waiters[serials[i]] = append(o.queues[p.channel], serials[i]), p.sent
	}
	o.wake.Ring()
	return nil
}

// makeRoom drops posts until that many more fit.
func (o *Outbox) makeRoom(more int) error {
	for o.waiting()+more > o.limit {
		victim, at := o.victim()
		if victim == "" {
			return nil
		}
		serial := o.queues[victim][at]
		err := o.db.Update(func(tx *bolt.Tx) error {
			dropped := boltfile.Key(uint64(o.dropped + 1))
			return errors.Join(tx.Bucket([]byte(victim)).Delete(boltfile.Key(serial)),
				tx.Bucket(pendingBucket).Put(droppedKey, dropped))
		})
		if err != nil {
			return err
		}
		delete(o.waiters, serial)
		o.queues[victim] = slices.Delete(o.queues[victim], at, at+1)
		o.dropped++
	}
	return nil
}

// victim finds the oldest post of the least urgent channel that is not in a pending batch.
func (o *Outbox) victim() (Channel, int) {
	for _, c := range slices.Backward(Channels()) {
		if i, _ := slices.BinarySearch(o.queues[c], o.pending[c].Last+1); i < len(o.queues[c]) {
			return c, i
		}
	}
	return "", 0
}

func (o *Outbox) waiting() (n int) {
	for _, queue := range o.queues {
		n += len(queue)
	}
	return n
}

// Stats returns how many posts wait, and how many have ever been dropped for lack of room.
func (o *Outbox) Stats() (waiting, dropped int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.waiting(), o.dropped
}

// peek returns a channel's next batch, which has no posts if none wait. With pin
// set, the batch is fixed and on disk as a pending batch.
func (o *Outbox) peek(c Channel, pin bool) (Batch, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	f, isPending := o.pending[c]
	batch := Batch{ID: f.ID, Channel: c, Tried: f.Tried}
	if len(o.queues[c]) == 0 {
		return batch, nil
	}
	err := o.db.View(func(tx *bolt.Tx) error {
		size := 0
		for _, serial := range o.queues[c] {
			text := tx.Bucket([]byte(c)).Get(boltfile.Key(serial))
			if size += len(text); isPending && serial > f.Last || !isPending && size > maxBatchBytes {
				break
			}
			var p Post
			if err := json.Unmarshal(text, &p); err != nil {
				return fmt.Errorf("reading a post for %s: %w", c, err)
			}
			batch.Posts = append(batch.Posts, p)
		}
		return nil
	})
	if err != nil || isPending || !pin {
		return batch, err
	}
	f = pendingBatch{rand.Text(), o.queues[c][len(batch.Posts)-1], time.Now()}
	text, err := json.Marshal(f)
	if err == nil {
		err = o.db.Update(func(tx *bolt.Tx) error { return tx.Bucket(pendingBucket).Put([]byte(c), text) })
	}
	if err == nil {
		o.pending[c], batch.ID = f, f.ID
	}
	return batch, err
}

// confirm forgets a channel's pending batch, which has arrived.
func (o *Outbox) confirm(c Channel) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	n, _ := slices.BinarySearch(o.queues[c], o.pending[c].Last+1)
	err := o.db.Update(func(tx *bolt.Tx) error {
		err := tx.Bucket(pendingBucket).Delete([]byte(c))
		for _, serial := range o.queues[c][:n] {
			err = errors.Join(err, tx.Bucket([]byte(c)).Delete(boltfile.Key(serial)))
		}
		return err
	})
	if err != nil {
		return err
	}
	for _, serial := range o.queues[c][:n] {
		if sent := o.waiters[serial]; sent != nil {
			close(sent)
			delete(o.waiters, serial)
		}
	}
	o.queues[c] = o.queues[c][n:]
	delete(o.pending, c)
	return nil
}
