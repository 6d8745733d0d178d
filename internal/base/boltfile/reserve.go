package boltfile

import (
	"errors"

	bolt "go.etcd.io/bbolt"
)

// headroom is the least disk space that a database holds beyond what it uses. With it, a node
// whose disk has filled up can still take the network's news, and tell the others of its trouble.
const headroom = 256 << 10

// reserve renews the headroom if it has shrunk. The caller holds db.mu, or has db to itself.
func (db *DB) reserve() {
	_ = db.bolt.View(func(tx *bolt.Tx) error { // if it fails, the next write tries again
		if tx.Size()+headroom <= db.reserved.Load() {
			return nil
		}
		want := tx.Size() + 2*headroom
		if err := allocate(db.path, want); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		db.reserved.Store(want)
		return nil
	})
}
