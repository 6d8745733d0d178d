package netcache

import (
	"errors"
	"fmt"
	"strconv"
	"time"
)

// A Change is a request to the clerk's state machine.
type Change interface {
	apply(*tx) error
}

// ErrRefused is wrapped by the error for a change that the rules do not allow.
var ErrRefused = errors.New("refused")

type refusal struct{ error }

func (refusal) Is(target error) bool { return target == ErrRefused }

// Decide returns the deltas that carry out a change made at the given time. The
// same state, time and change always give the same deltas. The state is as it was
// when Decide returns, so that the caller can store the deltas before it applies them.
func (s *State) Decide(at time.Time, change Change) ([]Delta, error) {
	t := &tx{State: s, at: at.UTC(), next: s.Version}
	defer t.rollback()
	if err := change.apply(t); err != nil {
		return nil, refusal{err}
	}
	return t.deltas, nil
}

// A tx edits a state in place, and remembers both the edits and how to undo them.
type tx struct {
	*State
	at     time.Time
	next   Version // of the last delta so far
	rows   Tables  // edits since that delta
	deltas []Delta
	undo   []Tables
}

// emit closes a delta. The invariants must hold whenever it is called.
func (t *tx) emit(kind, format string, args ...any) {
	t.next.Seq++
	event := Event{Version: t.next, At: t.at, Kind: kind, Note: fmt.Sprintf(format, args...)}
	t.deltas = append(t.deltas, Delta{event, t.rows})
	t.rows = Tables{}
}

func (t *tx) rollback() {
	for i := len(t.undo) - 1; i >= 0; i-- {
		t.patch(&t.undo[i])
	}
}

// put writes a row, or deletes it if row is nil.
func (c column[K, V]) put(t *tx, key K, row *V) {
	old := (*c.of(&t.Tables))[key]
	if old == nil && row == nil {
		return
	}
	var before, after Tables
	c.set(&before, key, old)
	c.set(&after, key, row)
	t.undo = append(t.undo, before)
	t.patch(&after)
	c.set(&t.rows, key, row)
}

// edit replaces a row by a changed copy, which it returns.
func (c column[K, V]) edit(t *tx, key K, change func(*V)) *V {
	row := *(*c.of(&t.Tables))[key]
	change(&row)
	c.put(t, key, &row)
	return &row
}

func (t *tx) editNetwork(change func(*Network)) {
	network := *t.Network
	change(&network)
	t.undo = append(t.undo, Tables{Network: t.Network})
	t.Network, t.rows.Network = &network, &network
}

// newID returns a name that no other version of any state gives out.
func (t *tx) newID() string {
	return fmt.Sprintf("%d-%s", t.next.Seq+1, strconv.FormatUint(t.next.Epoch, 36))
}

// listed returns an error unless the bot that makes a change is listed.
func (t *tx) listed(addr Addr) error {
	if t.Bots[addr] != nil {
		return nil
	}
	return fmt.Errorf("%s is not checked in", addr)
}
