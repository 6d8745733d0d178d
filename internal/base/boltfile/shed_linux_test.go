package boltfile

import (
	"bytes"
	"os"
	"regexp"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestShedDropsThePagesAndKeepsTheData(t *testing.T) {
	path, name, value := t.TempDir()+"/db", []byte("b"), bytes.Repeat([]byte("data"), 1<<18)
	db := testenv.Must(Open(path, 1, [][]byte{name}, func(*bolt.Tx) error { return nil }))
	defer db.Close()
	testenv.OK(t, db.Update(func(tx *bolt.Tx) error { return tx.Bucket(name).Put(name, value) }))
	residentKiB := regexp.MustCompile(regexp.QuoteMeta(path) + `\n(?:.*\n)*?Rss: *(\d+)`)
	resident := func() string {
		return string(residentKiB.FindSubmatch(testenv.Must(os.ReadFile("/proc/self/smaps")))[1])
	}
	for range 2 {
		testenv.OK(t, db.View(func(tx *bolt.Tx) error {
			if !bytes.Equal(tx.Bucket(name).Get(name), value) {
				t.Error("the value has changed")
			}
			return nil
		}))
		before := resident()
		if Shed(db); before == "0" || resident() != "0" {
			t.Errorf("%s KiB were resident, and %s are", before, resident())
		}
	}
}
