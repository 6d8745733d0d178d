package boltfile

import (
	"os"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestADeletedFileIsWrittenAgain(t *testing.T) {
	path, bucket := t.TempDir()+"/db", []byte("rows")
	rows := 0
	open := func() *DB {
		return testenv.Must(Open(path, 1, [][]byte{bucket}, func(tx *bolt.Tx) error {
			rows = tx.Bucket(bucket).Stats().KeyN
			return nil
		}))
	}
	db := open()
	put := func(key string) {
		testenv.OK(t, db.Update(func(tx *bolt.Tx) error { return tx.Bucket(bucket).Put([]byte(key), nil) }))
	}
	put("before")
	testenv.OK(t, os.Remove(path))
	put("after")
	testenv.OK(t, os.Rename(path, path+".moved")) // so the write has brought it back
	testenv.OK(t, db.Close())
	testenv.OK(t, open().Close())
	if rows != 2 {
		t.Errorf("%d rows are left", rows)
	}
}
