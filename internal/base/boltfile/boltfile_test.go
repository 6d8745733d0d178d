package boltfile

import (
	"errors"
	"os"
	"syscall"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestOnlyDamageSetsAFileAside(t *testing.T) {
	for cause, damage := range map[error]bool{syscall.ENOMEM: false, errors.New("a bad row"): true} {
		path := t.TempDir() + "/db"
		load := func(*bolt.Tx) error { return nil }
		testenv.OK(t, testenv.Must(Open(path, 1, nil, load)).Close())
		_, err := Open(path, 1, nil, func(*bolt.Tx) error { return cause })
		_, named := errors.AsType[*DamagedError](err)
		if _, missing := os.Stat(path); err == nil || named != damage || (missing != nil) != damage {
			t.Errorf("%v gives %v, and the file %v", cause, err, missing)
		}
	}
}
