package boltfile

import (
	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

// Shed leaves the pages that db has read to the kernel's cache. Otherwise they stay in the
// process's resident memory, which then grows with the file.
func Shed(db *DB) {
	_ = db.View(func(tx *bolt.Tx) error { // which keeps the mapping where it is
		// The mapping is read-only and shared, so nothing is lost, and a failure costs only memory.
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, tx.DB().Info().Data, uintptr(tx.Size()), unix.MADV_DONTNEED)
		return nil
	})
}
