package council

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/internal/boltfile"
)

// format is the version of the log's entries and of the snapshots.
const format = 1

// A store is a deputy's folder: the log in bbolt, and two snapshots.
type store struct {
	dir       string
	log       *raftboltdb.BoltStore
	snapshots *raft.FileSnapshotStore
}

func openStore(dir string) (*store, error) {
	s, path := &store{dir: dir}, filepath.Join(dir, "raft.db")
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	// Raft panics at a damaged page, so every page is read first.
	db, err := boltfile.Open(path, format, nil, func(tx *bolt.Tx) error {
		return tx.ForEach(func(_ []byte, b *bolt.Bucket) error { return b.ForEach(func(_, _ []byte) error { return nil }) })
	})
	if damaged, ok := errors.AsType[*boltfile.DamagedError](err); ok {
		return nil, s.setAside(damaged.Cause)
	}
	if err == nil {
		err = db.Close()
	}
	if err == nil {
		s.snapshots, err = raft.NewFileSnapshotStoreWithLogger(dir, 2, hclog.NewNullLogger())
	}
	if err == nil {
		s.log, err = raftboltdb.NewBoltStore(path)
	}
	return s, err
}

// setAside moves the whole folder, since its log and its snapshots make sense only together.
func (s *store) setAside(cause error) error {
	if s.log != nil {
		_ = s.log.Close()
	}
	return boltfile.SetAside(s.dir, cause)
}
