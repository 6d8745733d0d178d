package irclog

import (
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/internal/base/boltfile"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/retry"
)

const format = 1

var (
	batchBucket = []byte("batches") // by a sequence number
	openBucket  = []byte("open")    // the channels that are being logged, as JSON entries
	stateBucket = []byte("state")
	sizeKey     = []byte("size")    // of all the batches
	writtenKey  = []byte("written") // when the last one was
)

const (
	// commitGap gathers lines, so that a busy host does not wait for its disk on each.
	commitGap = 20 * time.Millisecond
	// maxQueue is how many bytes may wait for the disk before Append waits too.
	maxQueue = 1 << 20
)

// Limits say what a Store keeps. The zero Limits keep everything.
type Limits struct {
	Age   time.Duration
	Size  uint64
	Spool bool // it is all on its way to PostgreSQL, so age does not count, and a loss is news
}

// A Store is one host's logs. It is safe for concurrent use.
type Store struct {
	db      *boltfile.DB
	board   *health.Board
	run     runID
	queued  retry.Bell
	written retry.Bell // for the one shipper
	closing chan struct{}
	closed  chan error

	flushing sync.Mutex

	mu      sync.Mutex
	room    sync.Cond
	queue   []byte  // entries in their stored form
	events  []Entry // those of them that open or close a channel
	failing bool    // the disk takes nothing, so waiting for it is no use
	lost    int     // entries that found the queue full meanwhile
	limits  Limits
}

// Open opens or creates a store. If its last user was killed, it records where that left off.
func Open(path string, board *health.Board) (*Store, error) {
	s := &Store{
		board: board, queued: retry.NewBell(), written: retry.NewBell(),
		closing: make(chan struct{}), closed: make(chan error),
	}
	s.room.L = &s.mu
	_, _ = rand.Read(s.run[:]) // it never fails
	var unfinished []Entry
	open := func() (err error) {
		buckets := [][]byte{batchBucket, openBucket, stateBucket}
		s.db, err = boltfile.Open(path, format, buckets, func(tx *bolt.Tx) (err error) {
			unfinished, err = leftOpen(tx)
			return err
		})
		return err
	}
	err := open()
	if _, damaged := errors.AsType[*boltfile.DamagedError](err); damaged {
		board.Warn("fleet-damaged", "%v", err)
		err = open()
	}
	if err != nil {
		return nil, err
	}
	go s.keepWriting()
	for _, e := range unfinished {
		s.Append(e)
	}
	return s, nil
}

// SetLimits changes what the store keeps.
func (s *Store) SetLimits(limits Limits) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.limits != limits {
		s.limits = limits
		s.queued.Ring()
	}
}

// Append queues an entry, which is on disk moments later. It waits if the disk is behind.
func (s *Store) Append(e Entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.queue) >= maxQueue {
		if s.failing {
			s.lost++
			return
		}
		s.room.Wait()
	}
	if s.queue = e.appendTo(s.queue); e.Type == Event && e.Channel != "" {
		s.events = append(s.events, e)
	}
	s.queued.Ring()
}

// Close writes what is queued, and closes the file.
func (s *Store) Close() error {
	close(s.closing)
	return errors.Join(<-s.closed, s.db.Close())
}

func (s *Store) keepWriting() {
	for shed := time.Now(); ; {
		select {
		case <-s.closing:
			s.closed <- s.Flush()
			return
		case <-s.queued:
		case <-time.After(time.Minute): // lines grow old without anyone's help
		}
		next := time.Now().Add(commitGap)
		err := s.Flush()
		if s.board.Set("fleet-store", "cannot store the fleet's logs", err); err != nil {
			next = next.Add(time.Second)
			s.queued.Ring()
		}
		if time.Since(shed) > time.Second { // each commit reads the batch before it
			boltfile.Shed(s.db)
			shed = time.Now()
		}
		time.Sleep(time.Until(next))
	}
}

// Flush returns once all that was appended is on disk.
func (s *Store) Flush() error {
	s.flushing.Lock()
	defer s.flushing.Unlock()
	s.mu.Lock()
	if s.lost > 0 && !s.failing {
		s.queue, s.lost = dropped(fmt.Sprint(s.lost, " that the disk did not take")).appendTo(s.queue), 0
	}
	queue, events, limits := s.queue, s.events, s.limits
	s.mu.Unlock()

	err := s.commit(queue, events, limits)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failing = err != nil; !s.failing {
		s.queue, s.events = s.queue[:copy(s.queue, s.queue[len(queue):])], s.events[len(events):]
		s.written.Ring()
	}
	s.room.Broadcast()
	return err
}

func dropped(what string) Entry { return Entry{At: time.Now(), Type: Event, Text: Dropped + what} }
