package netcache

import (
	"encoding/json"
	"fmt"
	"strconv"
	"time"
)

// Tables are the rows of a whole snapshot, or those that one delta changes, with
// nil for a row that it deletes. A row is never modified once it is in a table,
// so readers may keep the pointers that they find.
type Tables struct {
	Network   *Network            `json:"network,omitempty"`
	Bots      map[Addr]*Bot       `json:"bots,omitempty"`
	Former    map[Addr]*Former    `json:"former,omitempty"`
	Pulls     map[int]*Pull       `json:"pulls,omitempty"`
	Trials    map[string]*Trial   `json:"trials,omitempty"`
	PRaction  map[string]*Head    `json:"praction,omitempty"` // HEAD+PR to the new HEAD
	Jobs      map[Addr]*Job       `json:"jobs,omitempty"`
	Decisions map[Addr]*Decisions `json:"decisions,omitempty"`
	Records   map[string]*Record  `json:"records,omitempty"`
	Barred    map[Key]*time.Time  `json:"barred,omitempty"` // since when
	// Lineage counts the commits by which each HEAD is behind the tip.
	Lineage map[Head]*int `json:"lineage,omitempty"`
}

// A column is one of the maps in Tables, with what storing and patching need.
type column[K comparable, V any] struct {
	name string
	of   func(*Tables) *map[K]*V
}

var (
	bots      = column[Addr, Bot]{"bots", func(t *Tables) *map[Addr]*Bot { return &t.Bots }}
	former    = column[Addr, Former]{"former", func(t *Tables) *map[Addr]*Former { return &t.Former }}
	pulls     = column[int, Pull]{"pulls", func(t *Tables) *map[int]*Pull { return &t.Pulls }}
	trials    = column[string, Trial]{"trials", func(t *Tables) *map[string]*Trial { return &t.Trials }}
	praction  = column[string, Head]{"praction", func(t *Tables) *map[string]*Head { return &t.PRaction }}
	jobs      = column[Addr, Job]{"jobs", func(t *Tables) *map[Addr]*Job { return &t.Jobs }}
	decisions = column[Addr, Decisions]{"decisions", func(t *Tables) *map[Addr]*Decisions { return &t.Decisions }}
	records   = column[string, Record]{"records", func(t *Tables) *map[string]*Record { return &t.Records }}
	barred    = column[Key, time.Time]{"barred", func(t *Tables) *map[Key]*time.Time { return &t.Barred }}
	lineage   = column[Head, int]{"lineage", func(t *Tables) *map[Head]*int { return &t.Lineage }}

	columns = []anyColumn{bots, former, pulls, trials, praction, jobs, decisions, records, barred, lineage}
)

type anyColumn interface {
	bucket() []byte
	// patch writes the rows of from into to, deleting those that are nil.
	patch(to, from *Tables)
	// encode calls put with each row of t, and a nil value for a deleted one.
	encode(t *Tables, put func(key, value []byte) error) error
	decode(t *Tables, key, value []byte) error
}

func (c column[K, V]) bucket() []byte { return []byte(c.name) }

func (c column[K, V]) set(t *Tables, key K, row *V) {
	rows := c.of(t)
	if *rows == nil {
		*rows = map[K]*V{}
	}
	(*rows)[key] = row
}

func (c column[K, V]) patch(to, from *Tables) {
	for key, row := range *c.of(from) {
		if row == nil {
			delete(*c.of(to), key)
		} else {
			c.set(to, key, row)
		}
	}
}

func (c column[K, V]) encode(t *Tables, put func(key, value []byte) error) error {
	for key, row := range *c.of(t) {
		var value []byte
		if row != nil {
			var err error
			if value, err = json.Marshal(row); err != nil {
				return err
			}
		}
		if err := put(fmt.Append(nil, key), value); err != nil {
			return err
		}
	}
	return nil
}

func (c column[K, V]) decode(t *Tables, text, value []byte) error {
	// Keys are strings or integers, as they are in a JSON object.
	row := `{` + strconv.Quote(string(text)) + `:` + string(value) + `}`
	if err := json.Unmarshal([]byte(row), c.of(t)); err != nil {
		return fmt.Errorf("row %q of %s: %w", text, c.name, err)
	}
	return nil
}
