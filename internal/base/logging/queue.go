package logging

import (
	"bytes"
	"io"
	"sync"
	"time"
)

const (
	maxQueued    = 256 << 10 // bytes
	closeTimeout = time.Second
)

// A Queue passes lines on to a writer that may block, such as a pipe that nobody reads. Its own
// Write never does: when too much is waiting, it drops the line and counts it, as it does
// the lines that the writer refuses.
type Queue struct {
	to   io.Writer
	done chan struct{}

	mu      sync.Mutex
	more    *sync.Cond
	waiting []byte
	writing int // bytes that have left waiting, and are not written yet
	dropped int
	closed  bool
}

// NewQueue returns a Queue in front of a writer.
func NewQueue(to io.Writer) *Queue {
	q := &Queue{to: to, done: make(chan struct{})}
	q.more = sync.NewCond(&q.mu)
	go q.drain()
	return q
}

func (q *Queue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.writing+len(q.waiting)+len(line) > maxQueued {
		q.dropped++
	} else {
		q.waiting = append(q.waiting, line...)
		q.more.Signal()
	}
	return len(line), nil
}

func (q *Queue) drain() {
	defer close(q.done)
	for lines := q.next(); lines != nil; lines = q.next() {
		if n, err := q.to.Write(lines); err != nil {
			q.mu.Lock()
			q.dropped += bytes.Count(lines[n:], []byte("\n"))
			q.mu.Unlock()
		}
	}
}

// next waits for more lines. It returns nil once the queue is closed and empty.
func (q *Queue) next() (lines []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.writing = 0; q.waiting == nil && !q.closed; {
		q.more.Wait()
	}
	lines, q.writing, q.waiting = q.waiting, len(q.waiting), nil
	return lines
}

// Dropped counts the lines that were lost.
func (q *Queue) Dropped() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.dropped
}

// Close gives the writer a moment to take what is waiting.
func (q *Queue) Close() error {
	q.mu.Lock()
	q.closed = true
	q.more.Signal()
	q.mu.Unlock()
	select {
	case <-q.done:
	case <-time.After(closeTimeout):
	}
	return nil
}
