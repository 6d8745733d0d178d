package netcache

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/internal/base/boltfile"
)

// format is the version of the layout below: a bucket of JSON rows for each table,
// one for the version and the Network row, one for the last deltas' events, and
// one for the node's own notes.
const format = 1

var (
	stateBucket   = []byte("state")
	historyBucket = []byte("history")
	notesBucket   = []byte("notes")

	versionKey = []byte("version")
	networkKey = []byte("network")
)

type store struct{ db *boltfile.DB }

// sharedBuckets lists the buckets that hold the snapshot.
func sharedBuckets() [][]byte {
	names := [][]byte{stateBucket, historyBucket}
	for _, c := range columns {
		names = append(names, c.bucket())
	}
	return names
}

func openStore(path string) (*store, Snapshot, error) {
	var snap Snapshot
	db, err := boltfile.Open(path, format, append(sharedBuckets(), notesBucket), func(tx *bolt.Tx) error {
		return load(tx, &snap)
	})
	return &store{db}, snap, err
}

func load(tx *bolt.Tx, snap *Snapshot) error {
	if err := getJSON(tx.Bucket(stateBucket), versionKey, &snap.Version); err != nil {
		return fmt.Errorf("reading the version: %w", err)
	}
	if err := getJSON(tx.Bucket(stateBucket), networkKey, &snap.Network); err != nil {
		return fmt.Errorf("reading the network's row: %w", err)
	}
	for _, c := range columns {
		decode := func(k, v []byte) error { return c.decode(&snap.Tables, k, v) }
		if err := tx.Bucket(c.bucket()).ForEach(decode); err != nil {
			return fmt.Errorf("reading the table %s: %w", c.bucket(), err)
		}
	}
	err := tx.Bucket(historyBucket).ForEach(func(_, v []byte) error {
		snap.History = append(snap.History, Event{})
		return json.Unmarshal(v, &snap.History[len(snap.History)-1])
	})
	if err != nil {
		return fmt.Errorf("reading the history: %w", err)
	}
	return snap.Check()
}

// save writes only the rows that the deltas change.
func (st *store) save(deltas []Delta) error {
	return st.db.Update(func(tx *bolt.Tx) error {
		events := make([]Event, len(deltas))
		for i, d := range deltas {
			events[i] = d.Event
			if err := putRows(tx, &d.Rows); err != nil {
				return err
			}
		}
		return putHistory(tx, events[len(events)-1].Version, events)
	})
}

func (st *store) replace(snap Snapshot) error {
	return st.db.Update(func(tx *bolt.Tx) error {
		for _, name := range sharedBuckets() {
			if err := tx.DeleteBucket(name); err != nil {
				return err
			}
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		if err := putRows(tx, &snap.Tables); err != nil {
			return err
		}
		return putHistory(tx, snap.Version, snap.History)
	})
}

func putRows(tx *bolt.Tx, rows *Tables) error {
	for _, c := range columns {
		err := c.encode(rows, func(key, value []byte) error {
			if value == nil {
				return tx.Bucket(c.bucket()).Delete(key)
			}
			return tx.Bucket(c.bucket()).Put(key, value)
		})
		if err != nil {
			return err
		}
	}
	if rows.Network == nil {
		return nil
	}
	return putJSON(tx.Bucket(stateBucket), networkKey, rows.Network)
}

func putHistory(tx *bolt.Tx, version Version, events []Event) error {
	history := tx.Bucket(historyBucket)
	for _, e := range events[max(0, len(events)-historySize):] {
		if err := putJSON(history, boltfile.Key(e.Version.Seq), e); err != nil {
			return err
		}
	}
	cursor := history.Cursor()
	var old [][]byte
	expired := func(k []byte) bool { return binary.BigEndian.Uint64(k)+historySize <= version.Seq }
	for k, _ := cursor.First(); k != nil && expired(k); k, _ = cursor.Next() {
		old = append(old, slices.Clone(k))
	}
	for _, k := range old {
		if err := history.Delete(k); err != nil {
			return err
		}
	}
	return putJSON(tx.Bucket(stateBucket), versionKey, version)
}

// Note decodes the node's own note of that name into v, if there is one. Notes are
// not shared with the network, and outlive a new snapshot.
func (c *Cache) Note(name string, v any) error {
	return c.store.db.View(func(tx *bolt.Tx) error { return getJSON(tx.Bucket(notesBucket), []byte(name), v) })
}

// SetNote writes a note to disk.
func (c *Cache) SetNote(name string, v any) error {
	return c.store.db.Update(func(tx *bolt.Tx) error { return putJSON(tx.Bucket(notesBucket), []byte(name), v) })
}

func (st *store) copyTo(w io.Writer) (n int64, err error) {
	err = st.db.View(func(tx *bolt.Tx) error {
		n, err = tx.WriteTo(w)
		return err
	})
	return n, err
}

func getJSON(b *bolt.Bucket, key []byte, v any) error {
	if text := b.Get(key); text != nil {
		return json.Unmarshal(text, v)
	}
	return nil
}

func putJSON(b *bolt.Bucket, key []byte, v any) error {
	text, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return b.Put(key, text)
}
