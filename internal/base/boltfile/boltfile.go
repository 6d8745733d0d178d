// Package boltfile opens the project's bbolt databases, each of which states the
// version of its format.
package boltfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"strconv"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

var (
	metaBucket = []byte("meta")
	formatKey  = []byte("format")
)

// lockPatience is how long another process may take to let go of a database.
const lockPatience = 100 * time.Millisecond

// A DamagedError reports a database that could not be read. The file has been
// renamed, so the next Open starts an empty one.
type DamagedError struct {
	Path, Aside string
	Cause       error
}

func (e *DamagedError) Error() string {
	return fmt.Sprintf("%s is damaged (%v) and was set aside as %s", e.Path, e.Cause, e.Aside)
}

// errUnfit marks the failures that are not the file's damage.
type errUnfit struct{ error }

func (e errUnfit) Unwrap() error { return e.error }

// Open opens or creates a database in the given format, with the given buckets, and
// calls load to read it. An error from load means that the file is damaged.
func Open(path string, format int, buckets [][]byte, load func(*bolt.Tx) error) (*DB, error) {
	info, statErr := os.Stat(path)
	isNew := errors.Is(statErr, fs.ErrNotExist) || statErr == nil && info.Size() == 0
	db, err := open(path, format, buckets, load)
	var unfit errUnfit
	var pathErr *fs.PathError
	var errno syscall.Errno // bbolt passes on those of mmap and flock bare
	switch {
	case err == nil:
		opened := &DB{path: path, bolt: db}
		opened.reserve()
		return opened, nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("%s is in use by another process", path)
	case isNew:
		_ = os.Remove(path) // what a full disk has cut short would look damaged the next time
		return nil, fmt.Errorf("creating %s: %w", path, err)
	case errors.As(err, &unfit), errors.As(err, &pathErr), errors.As(err, &errno):
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	return nil, SetAside(path, err)
}

// SetAside renames a damaged file or folder, and returns the error that says so.
func SetAside(path string, cause error) error {
	aside := path + ".damaged-" + time.Now().UTC().Format("20060102T150405.000")
	if err := os.Rename(path, aside); err != nil {
		return fmt.Errorf("%s is damaged (%w) and cannot be set aside: %w", path, cause, err)
	}
	return &DamagedError{path, aside, cause}
}

func open(path string, format int, buckets [][]byte, load func(*bolt.Tx) error) (db *bolt.DB, err error) {
	// bbolt meets a corrupt page with a panic, or with a fault in its mapping.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("%v", r)
		}
		if err != nil && db != nil {
			_ = db.Close()
		}
	}()
	db, err = bolt.Open(path, 0o600, &bolt.Options{Timeout: lockPatience})
	if err != nil {
		return nil, err
	}
	// Read before writing, so that a damaged file is set aside as it was found.
	fresh := false
	err = db.View(func(tx *bolt.Tx) error {
		meta := tx.Bucket(metaBucket)
		if fresh = meta == nil; fresh {
			return tx.ForEach(func([]byte, *bolt.Bucket) error { return errors.New("it states no format") })
		}
		found, err := strconv.Atoi(string(meta.Get(formatKey)))
		if err != nil {
			return errors.New("it states no format")
		}
		if found > format {
			return errUnfit{fmt.Errorf(
				"a newer bwaa wrote it in format %d, and this one reads up to format %d; upgrade bwaa", found, format)}
		}
		for _, name := range buckets {
			if tx.Bucket(name) == nil {
				return fmt.Errorf("it lacks the bucket %q", name)
			}
		}
		return load(tx)
	})
	if err == nil && fresh {
		if err = db.Update(func(tx *bolt.Tx) error { return create(tx, format, buckets) }); err != nil {
			err = errUnfit{err}
		}
	}
	return db, err
}

func create(tx *bolt.Tx, format int, buckets [][]byte) error {
	for _, name := range buckets {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	meta, err := tx.CreateBucket(metaBucket)
	if err != nil {
		return err
	}
	return meta.Put(formatKey, []byte(strconv.Itoa(format)))
}
