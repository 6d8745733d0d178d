package council

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/internal/base/boltfile"
)

// format is the version of the log's entries and of the snapshots.
const format = 1

// A store is a deputy's folder: the log in bbolt, and two snapshots.
type store struct {
	dir       string
	log       *raftboltdb.BoltStore
	snapshots *raft.FileSnapshotStore
}

func openStore(dir string, logger hclog.Logger) (*store, error) {
	s, path := &store{dir: dir}, filepath.Join(dir, "raft.db")
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	// Raft panics at a damaged page, so every page is read first.
	db, err := boltfile.Open(path, format, nil, func(tx *bolt.Tx) error {
		return tx.ForEach(func(_ []byte, b *bolt.Bucket) error {
			return b.ForEach(func(_, _ []byte) error { return nil })
		})
	})
	if damaged, ok := errors.AsType[*boltfile.DamagedError](err); ok {
		return nil, s.setAside(damaged.Cause)
	}
	if err == nil {
		err = db.Close()
	}
	if err == nil {
		s.snapshots, err = raft.NewFileSnapshotStoreWithLogger(dir, 2, logger)
	}
	if err == nil {
		s.log, err = raftboltdb.NewBoltStore(path)
	}
	if err != nil {
		return nil, fmt.Errorf("opening the Raft log in %s: %w", dir, err)
	}
	return s, nil
}

// listeningKey marks a store that is still empty, but whose deputy had no seat when it was made.
var listeningKey = []byte("BwaaListening")

// complete reports whether the store holds all that its deputy has ever told its council.
func (s *store) complete() (bool, error) {
	if marked, _ := s.log.GetUint64(listeningKey); marked != 0 { // the error is for a missing key
		return true, nil
	}
	return raft.HasExistingState(s.log, s.log, s.snapshots)
}

// setAside moves the whole folder, since its log and its snapshots make sense only together.
func (s *store) setAside(cause error) error {
	if s.log != nil {
		_ = s.log.Close()
	}
	return boltfile.SetAside(s.dir, cause)
}
