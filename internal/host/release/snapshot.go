package release

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/host/resource"
)

const (
	copyPatience = 5 * time.Second // for a file that changes while it is copied
	smallFile    = 1 << 20         // bytes, which may be copied on a disk that is nearly full
	sqliteHeader = 100             // bytes, with a counter of changes
	walHeader    = 32              // bytes, which change when the log starts again
)

// sidecars end the names of the files that SQLite keeps beside a database, and that belong to it.
var sidecars = []string{"-wal", "-shm", "-journal"}

// errBusy comes with a copy that is complete, but may be torn.
var errBusy = errors.New("changed during every attempt to copy it")

func (p spot) isSQLite() bool { return p.head(16) == "SQLite format 3\x00" }

func (p spot) isFile() bool {
	info, _ := p.stat()
	return info != nil && info.Mode().IsRegular()
}

// sidecarsOf lists the endings of the sidecars that any of the spots has.
func sidecarsOf(spots ...spot) []string {
	return slices.DeleteFunc(slices.Clone(sidecars), func(suffix string) bool {
		return !slices.ContainsFunc(spots, func(p spot) bool { return p.plus(suffix).isFile() })
	})
}

func (p spot) hasSidecar() bool { return len(sidecarsOf(p)) > 0 }

// isSidecar reports whether it belongs to a file beside it.
func (p spot) isSidecar() bool {
	return slices.ContainsFunc(sidecars, func(suffix string) bool {
		name, is := strings.CutSuffix(p.name, suffix)
		return is && p.isFile() && spot{p.root, name}.isFile()
	})
}

// version changes when the content of a file does.
func (p spot) version() string {
	info, _ := p.stat()
	if info == nil {
		return ""
	}
	return fmt.Sprint(info.Size(), info.ModTime().UnixNano())
}

// snapshot copies a file or a folder that may be in use to a free spot in a folder of the node's own.
// Each file, and each database with its sidecars, is copied as it was at one moment.
func (p spot) snapshot(to spot) error {
	info, err := p.stat()
	if info == nil {
		return err
	}
	switch {
	case info.Mode().IsRegular():
		return p.snapshotFile(to)
	case info.Mode()&fs.ModeSymlink != 0:
		return to.symlink(p.target())
	case !info.IsDir():
		return nil // sockets and pipes belong to the process that made them
	}
	children, err := p.children()
	if err = errors.Join(err, os.MkdirAll(to.path(), info.Mode().Perm()|0o700)); err != nil {
		return err
	}
	var busy error
	for _, name := range children {
		if p.child(name).isSidecar() {
			continue
		}
		if err := p.child(name).snapshot(to.child(name)); errors.Is(err, errBusy) {
			busy = err
		} else if err != nil {
			return err
		}
	}
	return busy
}

func (p spot) snapshotFile(to spot) error {
	// A write-ahead log may grow meanwhile, since SQLite reads as much of one as is whole.
	moment := func() [4]string {
		journal, wal := p.plus("-journal"), p.plus("-wal")
		return [4]string{p.version(), p.head(sqliteHeader), journal.version(), wal.head(walHeader)}
	}
	for end := time.Now().Add(copyPatience); ; time.Sleep(10 * time.Millisecond) {
		before := moment()
		for _, suffix := range []string{"", "-wal", "-journal"} { // SQLite makes the -shm again
			if err := p.plus(suffix).copyFile(to.plus(suffix)); err != nil {
				return err
			}
		}
		if moment() == before {
			return nil
		}
		if time.Now().After(end) {
			return fmt.Errorf("%s %w", p.path(), errBusy)
		}
	}
}

// copyFile makes to a copy of the file, or removes it if there is no file.
func (p spot) copyFile(to spot) error {
	if err := to.remove(); err != nil {
		return err
	}
	in, err := p.open()
	if absent(err) {
		return nil
	} else if err != nil {
		return err
	}
	defer in.Close()
	info, err := in.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return err
	}
	if info.Size() > smallFile { // a file with holes may be far larger than the disk
		if err := resource.Room(to.root, uint64(info.Size())); err != nil {
			return err
		}
	}
	out, err := os.OpenFile(to.path(), os.O_WRONLY|os.O_CREATE|os.O_EXCL, info.Mode().Perm())
	if err != nil {
		return err
	}
	_, err = io.Copy(out, io.LimitReader(in, info.Size()))
	return errors.Join(err, out.Sync(), out.Close(), os.Chtimes(to.path(), info.ModTime(), info.ModTime()))
}

// copyInto puts a snapshot, even a busy one, in the place of a file or in a free spot.
func (s *Store) copyInto(from, to spot) error {
	return staged(s.dir, func(stage spot) error {
		if err := from.snapshot(stage); err != nil && !errors.Is(err, errBusy) {
			return err
		}
		return moveWithSidecars(stage, to)
	})
}

// moveWithSidecars moves the file itself last, so that it is whole once it is there.
func moveWithSidecars(from, to spot) (err error) {
	for _, suffix := range append(sidecarsOf(from, to), "") {
		if from.plus(suffix).taken() {
			err = from.plus(suffix).moveTo(to.plus(suffix))
		} else {
			err = to.plus(suffix).remove()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func removeWithSidecars(p spot) (err error) {
	for _, suffix := range sidecarsOf(p) {
		err = errors.Join(err, p.plus(suffix).remove())
	}
	return errors.Join(err, p.remove())
}
