package chat

import (
	"crypto/sha256"
	"encoding/binary"
	"strconv"
	"strings"
)

// The invisible characters of a mark.
const (
	edge = "\u200b" // zero-width space
	one  = "\u200d" // joiner
	zero = "\u200c" // non-joiner
)

// A mark says which message a reply answers. Eight bits between two edges come first. They
// collide, so 32 bits of a hash and a third edge follow.
type mark struct {
	short  uint8
	long   uint32
	hashed bool // false for a mark that was read without its hash
}

// markOf returns the mark of whatever the parts name together.
func markOf(parts ...string) mark {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return mark{short: sum[4], long: binary.BigEndian.Uint32(sum[:]), hashed: true}
}

// snowflakeMark returns the mark of a Discord message, whose eight bits are its ID modulo 256.
func snowflakeMark(id uint64) mark {
	m := markOf(strconv.FormatUint(id, 10))
	m.short = uint8(id)
	return m
}

// answers reports whether a reply that carries m is one to the message with that mark.
func (m mark) answers(message mark) bool {
	return m == message || !m.hashed && m.short == message.short
}

func (m mark) String() string {
	text := edge + spell(uint32(m.short), 8)
	if m.hashed {
		text += spell(m.long, 32)
	}
	return text
}

func spell(value uint32, bits int) string {
	var text strings.Builder
	for bit := bits - 1; bit >= 0; bit-- {
		text.WriteString([...]string{zero, one}[value>>bit&1])
	}
	return text.String() + edge
}

// readMark returns the mark at the start of the first text that has one.
func readMark(texts ...string) (mark, bool) {
	for _, text := range texts {
		text, opened := strings.CutPrefix(text, edge)
		if short, rest, ok := readBits(text, 8); opened && ok {
			long, _, hashed := readBits(rest, 32)
			return mark{uint8(short), long, hashed}, true
		}
	}
	return mark{}, false
}

func readBits(text string, bits int) (value uint32, rest string, ok bool) {
	for range bits {
		if text, ok = strings.CutPrefix(text, one); ok {
			value = value<<1 | 1
		} else if text, ok = strings.CutPrefix(text, zero); ok {
			value <<= 1
		} else {
			return 0, "", false
		}
	}
	if rest, ok = strings.CutPrefix(text, edge); !ok {
		return 0, "", false
	}
	return value, rest, true
}
