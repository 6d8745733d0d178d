package door

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// The door is busy while busyRequests come within busySpell.
	busyRequests = 2048
	busySpell    = 2 * time.Second
	ballastSize  = 24 << 20
)

// A ballast makes the heap look larger while the door is busy. The node's own is so small that it
// would be collected after every few hundred requests. An idle node carries none.
type ballast struct {
	requests atomic.Uint64

	mu     sync.Mutex
	weight []byte // never touched, so mostly not resident
	marked time.Time
	drop   *time.Timer
}

func (b *ballast) noteRequest() {
	if b.requests.Add(1)%busyRequests != 1 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	busy := time.Since(b.marked) < busySpell
	b.marked = time.Now()
	switch {
	case !busy:
	case b.weight == nil:
		b.weight, b.drop = make([]byte, ballastSize), time.AfterFunc(5*busySpell, b.release)
	default:
		b.drop.Reset(5 * busySpell)
	}
}

func (b *ballast) release() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.weight = nil
}
