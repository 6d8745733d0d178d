package irclog

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/internal/base/boltfile"
)

// maxPruned is how many batches one commit removes, so that new lines never wait long.
const maxPruned = 500

func numberOf(value []byte) uint64 {
	if len(value) != 8 {
		return 0
	}
	return binary.BigEndian.Uint64(value)
}

// commit stores a batch, and removes what is beyond the limits.
func (s *Store) commit(entries []byte, events []Entry, limits Limits) error {
	tx, err := s.db.Begin()
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // it may have been committed
	now, pruned, lost := time.Now(), 0, 0
	err = removeWhile(tx, func(_ uint64, b batch, size uint64) bool {
		_, written := b.header()
		full := limits.Size > 0 && size+uint64(len(entries)) > limits.Size
		old := limits.Age > 0 && !limits.Spool && now.Sub(written) > limits.Age
		if pruned == maxPruned || !full && !old {
			return false
		}
		if pruned++; limits.Spool {
			list, _ := b.entries(nil) // only to count them
			lost += len(list)
		}
		return true
	})
	if lost > 0 {
		s.board.Warn("fleet-spool",
			"the lines that wait for PostgreSQL have reached fleet.max_size, so the oldest are lost")
		entries = dropped(fmt.Sprint(lost, " from a full spool")).appendTo(slices.Clip(entries))
	}
	if pruned == maxPruned {
		s.queued.Ring()
	}
	if err != nil || pruned == 0 && len(entries) == 0 {
		return err
	}
	if len(entries) > 0 {
		if err := add(tx, newBatch(s.run, now, entries)); err != nil {
			return err
		}
	}
	if err := noteOpen(tx, events); err != nil {
		return err
	}
	return tx.Commit()
}

func add(tx *bolt.Tx, b batch) error {
	batches, state := tx.Bucket(batchBucket), tx.Bucket(stateBucket)
	batches.FillPercent = 1 // keys only ever grow
	n, err := batches.NextSequence()
	if err != nil {
		return err
	}
	_, written := b.header()
	return errors.Join(batches.Put(boltfile.Key(n), b),
		state.Put(sizeKey, boltfile.Key(numberOf(state.Get(sizeKey))+uint64(len(b)))),
		state.Put(writtenKey, boltfile.Key(uint64(written.UnixMicro()))))
}

// removeWhile removes batches from the oldest on. Goes also gets the size of all that are left.
func removeWhile(tx *bolt.Tx, goes func(n uint64, b batch, size uint64) bool) error {
	batches, state := tx.Bucket(batchBucket), tx.Bucket(stateBucket)
	size := numberOf(state.Get(sizeKey))
	var gone []uint64
	c := batches.Cursor()
	for key, b := c.First(); key != nil && goes(numberOf(key), b, size); key, b = c.Next() {
		gone, size = append(gone, numberOf(key)), size-min(size, uint64(len(b)))
	}
	for _, n := range gone {
		if err := batches.Delete(boltfile.Key(n)); err != nil {
			return err
		}
	}
	return state.Put(sizeKey, boltfile.Key(size))
}

// noteOpen follows which channels are being logged.
func noteOpen(tx *bolt.Tx, events []Entry) (err error) {
	open := tx.Bucket(openBucket)
	for _, e := range events {
		switch key := []byte(e.Network + " " + e.Channel + " " + e.Nick); e.Text {
		case Joined:
			text, _ := json.Marshal(e) // plain data
			err = errors.Join(err, open.Put(key, text))
		case Kicked, Parted, HandedOver, Disconnected:
			err = errors.Join(err, open.Delete(key))
		}
	}
	return err
}

// leftOpen returns the events that a process would have written had it stopped in order.
// They are dated at its last write, after which nothing is certain.
func leftOpen(tx *bolt.Tx) (events []Entry, err error) {
	at := time.UnixMicro(int64(numberOf(tx.Bucket(stateBucket).Get(writtenKey))))
	var ends []Entry
	err = tx.Bucket(openBucket).ForEach(func(_, text []byte) error {
		var e Entry
		err := json.Unmarshal(text, &e)
		e.At, e.Text = at, Disconnected
		events = append(events, e)
		ends = append(ends, Entry{At: at, Network: e.Network, Type: Event, Text: Terminated})
		return err
	})
	return append(events, slices.Compact(ends)...), err
}
