// Package irclog keeps the fleet's logs: in a store on each host, and from there in
// PostgreSQL if there is one.
package irclog

import (
	"encoding/binary"
	"errors"
	"strings"
	"time"
)

// An Entry is a row of irclog, or of fleetlog if its type is Event.
type Entry struct {
	At      time.Time `json:"at"`
	Network string    `json:"network"`
	Channel string    `json:"channel"`
	Nick    string    `json:"nick"`
	User    string    `json:"user"`
	Host    string    `json:"host"`
	Type    string    `json:"type"` // an IRC command, or Event
	Text    string    `json:"text"`
}

// Event is the type of an entry about the fleet itself.
const Event = "FLEET"

// The texts of events. Those with a colon are followed by the details.
const (
	Joined            = "JOINED"
	Kicked            = "KICKED"
	Parted            = "PARTED"
	HandedOver        = "HANDED-OVER"
	Disconnected      = "DISCONNECTED"
	CouldNotReconnect = "COULD-NOT-RECONNECT"
	AllDead           = "ARMADA-ALL-DEAD"
	Terminated        = "PROCESS-TERMINATED"
	Refused           = "REFUSED: "
	UnknownReply      = "UNKNOWN-REPLY: "
	Dropped           = "LINES-DROPPED: "
)

// Limits on an entry's fields, in bytes. PostgreSQL cannot index a much longer name.
const (
	maxName = 255
	maxText = 32 << 10
)

func (e *Entry) fields() [7]*string {
	return [...]*string{&e.Network, &e.Channel, &e.Nick, &e.User, &e.Host, &e.Type, &e.Text}
}

// appendTo adds the entry's stored form: its time in microseconds, and then each field
// with its length. A field is made fit for PostgreSQL here, since one row that it refuses
// would hold up all the rest.
func (e Entry) appendTo(buf []byte) []byte {
	buf = binary.AppendVarint(buf, e.At.UnixMicro())
	for _, field := range e.fields() {
		limit := maxName
		if field == &e.Text {
			limit = maxText
		}
		text := strings.ToValidUTF8(strings.ReplaceAll(*field, "\x00", "\ufffd"), "\ufffd")
		if len(text) > limit {
			text = strings.ToValidUTF8(text[:limit], "")
		}
		buf = append(binary.AppendUvarint(buf, uint64(len(text))), text...)
	}
	return buf
}

var errDamaged = errors.New("a stored batch of lines is damaged")

// A batch is the entries that were written to disk together.
type batch []byte

// A batch's header is the ID of the run that wrote it, and then the time at which it did.
const (
	runIDSize  = 16
	headerSize = runIDSize + 8
)

type runID [runIDSize]byte

func newBatch(run runID, at time.Time, entries []byte) batch {
	b := append(make([]byte, 0, headerSize+len(entries)), run[:]...)
	return append(binary.BigEndian.AppendUint64(b, uint64(at.UnixMicro())), entries...)
}

func (b batch) header() (run runID, written time.Time) {
	if len(b) < headerSize {
		return run, written
	}
	return runID(b), time.UnixMicro(int64(binary.BigEndian.Uint64(b[runIDSize:]))).UTC()
}

// entries appends what the batch holds to list. Of a damaged batch it keeps what it can.
func (b batch) entries(list []Entry) ([]Entry, error) {
	if len(b) < headerSize {
		return list, errDamaged
	}
	text := string(b) // one copy for all the fields
	for i := headerSize; i < len(b); {
		micros, n := binary.Varint(b[i:])
		if n <= 0 {
			return list, errDamaged
		}
		i += n
		e := Entry{At: time.UnixMicro(micros).UTC()}
		for _, field := range e.fields() {
			size, n := binary.Uvarint(b[i:])
			if n <= 0 || size > uint64(len(b)-i-n) {
				return list, errDamaged
			}
			*field, i = text[i+n:i+n+int(size)], i+n+int(size)
		}
		list = append(list, e)
	}
	return list, nil
}
