// Package sloth slows a bot down. Every behavior waits one delay, and change
// orders set that delay for the whole network, or a part of it, at once.
package sloth

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// Shortest and Longest bound every delay.
const (
	Shortest = time.Millisecond
	Longest  = time.Minute
)

const (
	maxHeads  = 100 // per order
	maxOrders = 64  // standing at once
)

// An Order changes the delay of all bots, of those whose HEAD is in Heads, or
// of those whose HEAD is not in NotHeads.
type Order struct {
	Delay    time.Duration `json:"delay"`
	Heads    []string      `json:"heads,omitempty"`
	NotHeads []string      `json:"not_heads,omitempty"`

	// Epoch and Seq place the order in the network's history. A clerk's order
	// has the version that it made, a dispatcher's the version that it had seen.
	Epoch uint64 `json:"epoch"`
	Seq   uint64 `json:"seq"`
}

// Check reports whether d is a legal delay.
func Check(d time.Duration) error {
	if d < Shortest || d > Longest {
		return fmt.Errorf("sloth %v is outside %v to %v", d, Shortest, Longest)
	}
	return nil
}

// Validate reports why the order cannot be given.
func (o Order) Validate() error {
	switch {
	case len(o.Heads) > 0 && len(o.NotHeads) > 0:
		return errors.New("an order names the HEADs that it covers or those that it spares, not both")
	case len(o.Heads)+len(o.NotHeads) > maxHeads:
		return fmt.Errorf("an order names at most %d HEADs", maxHeads)
	}
	return Check(o.Delay)
}

// Covers reports whether the order applies to a bot on head.
func (o Order) Covers(head string) bool {
	if len(o.Heads) > 0 {
		return slices.Contains(o.Heads, head)
	}
	return !slices.Contains(o.NotHeads, head)
}

// Before reports whether o was given before p.
func (o Order) Before(p Order) bool {
	return o.Epoch < p.Epoch || o.Epoch == p.Epoch && o.Seq < p.Seq
}

// Append returns the orders that stand once o is given, oldest first. It
// leaves standing unchanged.
func Append(standing []Order, o Order) ([]Order, error) {
	if len(o.Heads)+len(o.NotHeads) == 0 {
		return []Order{o}, nil
	}
	kept := slices.DeleteFunc(slices.Clone(standing), func(old Order) bool {
		return slices.Equal(old.Heads, o.Heads) && slices.Equal(old.NotHeads, o.NotHeads)
	})
	if len(kept) >= maxOrders {
		return nil, fmt.Errorf("%d orders already stand; an order to all bots replaces them", maxOrders)
	}
	return append(kept, o), nil
}

// Sources are everything that has a say in one bot's delay.
type Sources struct {
	Config     time.Duration
	Clerk      []Order       // oldest first
	Dispatcher *Order        // the class's own order, if any
	Trial      time.Duration // zero outside a trial
}

// Resolve returns the delay of a bot on head: the largest of the clerk's newest
// matching order (or else the config), a newer dispatcher's order, and the
// trial sloth.
func (s Sources) Resolve(head string) time.Duration {
	ruling := Order{Delay: s.Config}
	for _, o := range s.Clerk {
		if o.Covers(head) {
			ruling = o
		}
	}
	delay := max(ruling.Delay, s.Trial)
	if o := s.Dispatcher; o != nil && o.Covers(head) && !o.Before(ruling) {
		delay = max(delay, o.Delay)
	}
	return delay
}
