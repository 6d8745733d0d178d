package daemon

import (
	"errors"
	"os"

	"github.com/gofrs/flock"
)

var errLocked = errors.New("another node is already running")

// A dataLock keeps a second node out of a data folder.
type dataLock struct {
	path string
	held *flock.Flock
	file os.FileInfo // that it holds
}

// hold takes the lock, or takes it again if its file has been deleted.
func (l *dataLock) hold() error {
	if named, err := os.Stat(l.path); err == nil && os.SameFile(named, l.file) {
		return nil
	}
	lock := flock.New(l.path)
	if free, err := lock.TryLock(); err != nil {
		return err
	} else if !free {
		return errLocked
	}
	err := l.Close()
	l.held = lock
	l.file, _ = os.Stat(l.path) // if it is gone already, the next call sees that
	return err
}

func (l *dataLock) Close() error {
	if l.held == nil {
		return nil
	}
	return l.held.Close()
}
