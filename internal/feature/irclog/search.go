package irclog

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/internal/base/boltfile"
)

// Limits on a search.
const (
	MaxResults  = 10_000
	maxQuestion = 512 // bytes in each of its fields
)

// A Query asks for the latest entries that match all that it sets. Letter case is ignored.
type Query struct {
	Text    string    `json:"text"` // anywhere in the entry's
	Network string    `json:"network"`
	Channel string    `json:"channel"`
	Nick    string    `json:"nick"`
	Since   time.Time `json:"since"`
	Until   time.Time `json:"until"`  // not included
	Events  bool      `json:"events"` // fleetlog in place of irclog
	Limit   int       `json:"limit"`
}

// Validate reports what is wrong with a query.
func (q Query) Validate() error {
	for _, field := range []string{q.Text, q.Network, q.Channel, q.Nick} {
		if len(field) > maxQuestion || strings.ContainsRune(field, 0) {
			return fmt.Errorf("what is searched for has at most %d bytes, and no NUL", maxQuestion)
		}
	}
	if q.Limit < 1 || q.Limit > MaxResults {
		return fmt.Errorf("the limit is from 1 to %d", MaxResults)
	}
	if !q.Until.IsZero() && !q.Since.Before(q.Until) {
		return fmt.Errorf("no time is both since %s and until %s",
			q.Since.Format(time.RFC3339), q.Until.Format(time.RFC3339))
	}
	return nil
}

// matches needs q.Text in lower case.
func (q *Query) matches(e *Entry) bool {
	is := func(want, got string) bool { return want == "" || strings.EqualFold(want, got) }
	fromThere := is(q.Network, e.Network) && is(q.Channel, e.Channel) && is(q.Nick, e.Nick)
	inTime := !e.At.Before(q.Since) && (q.Until.IsZero() || e.At.Before(q.Until))
	return q.Events == (e.Type == Event) && fromThere && inTime && strings.Contains(strings.ToLower(e.Text), q.Text)
}

// Latest sorts entries by time, and returns the last so many.
func Latest(entries []Entry, limit int) []Entry {
	slices.SortStableFunc(entries, func(a, b Entry) int { return a.At.Compare(b.At) })
	return entries[max(0, len(entries)-limit):]
}

// scanStep is how many bytes a search reads at a time. The file cannot grow meanwhile.
const scanStep = 1 << 20

// Search returns what it finds in the store, oldest first.
func (s *Store) Search(ctx context.Context, q Query) ([]Entry, error) {
	defer boltfile.Shed(s.db)
	q.Text = strings.ToLower(q.Text)
	scan := scan{Query: q, before: math.MaxUint64}
	for scan.before > 0 {
		if err := cmp.Or(ctx.Err(), s.db.View(scan.step)); err != nil {
			return nil, err
		}
	}
	slices.Reverse(scan.found)
	return Latest(scan.found, q.Limit), nil
}

// A scan goes through the batches from the newest back.
type scan struct {
	Query
	before uint64 // the last batch that it has read; 0 once it is done
	found  []Entry
}

func (s *scan) step(tx *bolt.Tx) (err error) {
	c := tx.Bucket(batchBucket).Cursor()
	key, value := c.Last()
	if numberOf(key) >= s.before {
		c.Seek(boltfile.Key(s.before))
		key, value = c.Prev()
	}
	var list []Entry
	for read := 0; read < scanStep; key, value = c.Prev() {
		if _, written := batch(value).header(); key == nil || len(s.found) >= s.Limit || written.Before(s.Since) {
			s.before = 0
			break
		}
		s.before, read = numberOf(key), read+len(value)
		if list, err = batch(value).entries(list[:0]); err != nil {
			return err
		}
		for i := range slices.Backward(list) {
			if e := &list[i]; s.matches(e) {
				for _, field := range e.fields() {
					*field = strings.Clone(*field) // or it would keep its whole batch in memory
				}
				s.found = append(s.found, *e)
			}
		}
	}
	return nil
}
