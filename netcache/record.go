package netcache

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
)

// Limits on opaque records. Between them they keep a snapshot fit to be sent and read.
const (
	maxRecordSize  = 256 << 10
	maxRecordDepth = 32
	maxBotRecords  = 32
	maxAllRecords  = 32 << 20 // the bytes of all the bots' records
)

// SetRecord writes an opaque record, or deletes it if its value is nil.
type SetRecord Record

func (c SetRecord) apply(t *tx) error {
	switch {
	case c.Name == "" || len(c.Name) > maxName:
		return fmt.Errorf("a record's name has 1 to %d bytes", maxName)
	case bytes.Equal(t.Record(c.Owner, c.Name), c.Value):
		return nil
	case c.Value != nil && !fitForRecord(c.Value):
		return fmt.Errorf("record %q must be JSON of at most %d bytes and %d levels",
			c.Name, maxRecordSize, maxRecordDepth)
	}
	if c.Owner != "" {
		if err := roomForRecord(t, Record(c)); err != nil {
			return err
		}
	}
	row := new(Record(c))
	if c.Value == nil {
		row = nil
	}
	records.put(t, recordKey(c.Owner, c.Name), row)
	t.emit("record", "record %q changes", strings.TrimPrefix(recordKey(c.Owner, c.Name), "/"))
	return nil
}

func fitForRecord(value json.RawMessage) bool {
	if len(value) > maxRecordSize || !json.Valid(value) {
		return false
	}
	tokens := json.NewDecoder(bytes.NewReader(value))
	tokens.UseNumber()
	for depth := 0; depth <= maxRecordDepth; {
		switch token, err := tokens.Token(); {
		case err != nil:
			return true
		case token == json.Delim('[') || token == json.Delim('{'):
			depth++
		case token == json.Delim(']') || token == json.Delim('}'):
			depth--
		}
	}
	return false
}

func roomForRecord(t *tx, row Record) error {
	if err := t.listed(row.Owner); err != nil || len(row.Value) <= len(t.Record(row.Owner, row.Name)) {
		return err
	}
	held, size := 0, len(row.Value)
	for _, r := range t.Records {
		if r.Owner == "" || r.Owner == row.Owner && r.Name == row.Name {
			continue
		}
		if size += len(r.Value); r.Owner == row.Owner {
			held++
		}
	}
	switch {
	case held >= maxBotRecords:
		return fmt.Errorf("a bot keeps at most %d records", maxBotRecords)
	case size > maxAllRecords:
		return fmt.Errorf("the bots' records have their limit of %d MiB in all", maxAllRecords>>20)
	}
	return nil
}
