package sloth

import (
	"context"
	"sync"
	"time"
)

// A Delay is a bot's current sloth. It is safe for concurrent use.
type Delay struct {
	mu      sync.Mutex
	value   time.Duration
	changed chan struct{}
}

// NewDelay returns a Delay of d.
func NewDelay(d time.Duration) *Delay {
	return &Delay{value: d, changed: make(chan struct{})}
}

// Get returns the delay, and a channel that closes when it next changes.
func (d *Delay) Get() (time.Duration, <-chan struct{}) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.value, d.changed
}

// Set changes the delay, for waits under way too, and reports whether it differed.
func (d *Delay) Set(value time.Duration) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if value == d.value {
		return false
	}
	d.value = value
	close(d.changed)
	d.changed = make(chan struct{})
	return true
}

// Wait returns once the delay, as it then stands, has passed since the given time.
func (d *Delay) Wait(ctx context.Context, since time.Time) error {
	for {
		value, changed := d.Get()
		select {
		case <-time.After(time.Until(since.Add(value))):
			return nil
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
