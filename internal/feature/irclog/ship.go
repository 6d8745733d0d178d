package irclog

import (
	"context"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/internal/base/retry"
)

const (
	// maxShipment is the size from which no further batch joins a transaction.
	maxShipment = 256 << 10
	// shipGap gathers batches while few lines come.
	shipGap = 100 * time.Millisecond
)

// A shipment is the oldest batches in a store, all from one run. Batches are known by run
// and number, so that a data folder that is restored or copied reuses no name.
type shipment struct {
	run     runID
	numbers []uint64
	starts  []int // of each batch in entries
	entries []Entry
	size    int
}

func (s shipment) last() uint64 { return s.numbers[len(s.numbers)-1] }

func (s shipment) after(number uint64) []Entry {
	for i, n := range s.numbers {
		if n > number {
			return s.entries[s.starts[i]:]
		}
	}
	return nil
}

func (s *Store) nextShipment() (load shipment, err error) {
	err = s.db.View(func(tx *bolt.Tx) (err error) {
		c := tx.Bucket(batchBucket).Cursor()
		for key, value := c.First(); key != nil && load.size < maxShipment; key, value = c.Next() {
			run, _ := batch(value).header()
			if load.size > 0 && run != load.run {
				break
			}
			load.run, load.size = run, load.size+len(value)
			load.numbers, load.starts = append(load.numbers, numberOf(key)), append(load.starts, len(load.entries))
			if load.entries, err = batch(value).entries(load.entries); err != nil {
				load.entries = append(load.entries, dropped("the rest of a damaged batch"))
			}
		}
		return nil
	})
	return load, err
}

// Ship moves the store's entries to PostgreSQL, each exactly once, until ctx ends. It
// calls report with each failure, and with nil when it has caught up.
func (s *Store) Ship(ctx context.Context, url string, report func(error)) {
	backoff := retry.Backoff{Min: 100 * time.Millisecond, Max: 5 * time.Second}
	for {
		err := s.ship(ctx, url, func() bool {
			report(nil)
			s.board.Clear("fleet-spool")
			backoff.Reset()
			retry.Await(ctx, s.written)
			return retry.Sleep(ctx, shipGap)
		})
		if ctx.Err() != nil {
			return
		}
		report(err)
		backoff.Wait(ctx)
	}
}

// Drain is Ship for a node that is stopping: it returns once it has caught up, or fails.
func (s *Store) Drain(ctx context.Context, url string) error {
	if err := s.Flush(); err != nil {
		return err
	}
	return s.ship(ctx, url, func() bool { return false })
}

// ship uses one connection. Whenever the store is empty, it asks idle whether to go on.
func (s *Store) ship(ctx context.Context, url string, idle func() bool) error {
	conn, err := connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	for {
		load, err := s.nextShipment()
		if err == nil && len(load.numbers) > 0 {
			if err = insert(ctx, conn, load); err == nil {
				err = s.db.Update(func(tx *bolt.Tx) error {
					return removeWhile(tx, func(n uint64, _ batch, _ uint64) bool { return n <= load.last() })
				})
			}
		}
		if err != nil || len(load.numbers) == 0 && !idle() {
			return withRemedy(ctx, conn, err)
		}
	}
}
