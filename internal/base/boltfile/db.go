package boltfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/internal/base/durable"
)

// ErrUnsaved marks the error of a change that has taken effect, but is not on disk.
var ErrUnsaved = errors.New("the news is kept only in memory")

// A DB is an open database. If its file is deleted or moved away, it writes the file again
// from what it has open, so that nothing is lost at the next start.
type DB struct {
	path     string
	reserved atomic.Int64 // bytes of disk that the file holds

	mu   sync.RWMutex // held to replace bolt, and shared by transactions
	bolt *bolt.DB
}

// Path returns the database's file.
func (db *DB) Path() string { return db.path }

// View runs a transaction that only reads.
func (db *DB) View(fn func(*bolt.Tx) error) error {
	db.mu.RLock()
	defer db.mu.RUnlock()
	return db.bolt.View(fn)
}

// Update runs a transaction that writes.
func (db *DB) Update(fn func(*bolt.Tx) error) error {
	_ = db.restore() // the open file still works, and the next write tries again
	db.mu.RLock()
	defer db.mu.RUnlock()
	defer db.reserve()
	return db.bolt.Update(fn)
}

// Begin starts a transaction that writes, for a database's only writer.
func (db *DB) Begin() (*bolt.Tx, error) {
	_ = db.restore() // as in Update
	db.mu.RLock()
	defer db.mu.RUnlock()
	return db.bolt.Begin(true)
}

// Close closes the database.
func (db *DB) Close() error {
	err := db.restore()
	db.mu.RLock()
	defer db.mu.RUnlock()
	return errors.Join(err, db.bolt.Close())
}

func (db *DB) missing() bool {
	_, err := os.Stat(db.path)
	return errors.Is(err, fs.ErrNotExist)
}

func (db *DB) restore() error {
	if !db.missing() {
		return nil
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	if !db.missing() {
		return nil
	}
	err := durable.Write(db.path, func(w io.Writer) error {
		return db.bolt.View(func(tx *bolt.Tx) error {
			_, err := tx.WriteTo(w)
			return err
		})
	})
	if err != nil {
		return fmt.Errorf("writing %s again: %w", db.path, err)
	}
	restored, err := bolt.Open(db.path, 0o600, &bolt.Options{Timeout: lockPatience})
	if err != nil {
		return errors.Join(err, os.Remove(db.path)) // or it would fall behind unnoticed
	}
	old := db.bolt
	db.bolt = restored
	db.reserved.Store(0)
	return old.Close()
}

// Key returns the key for a number. Such keys sort as their numbers do.
func Key(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }
