package boltfile

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// allocate sets blocks aside for the first bytes of a file, without changing its length.
func allocate(path string, bytes int64) error {
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_KEEP_SIZE, 0, bytes), f.Close())
}
