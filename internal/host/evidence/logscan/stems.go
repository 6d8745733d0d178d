package logscan

import (
	"bytes"
	"sync"
)

// stems are in every error line, so that most other lines need no closer look. None is under three bytes.
var stems = []string{
	"err", "exception", "fata", "crit", "severe", "panic", "traceback", "fail", "unable", "could", "cannot", "can't",
	"refused", "uncaught", "unhandled", "econn", "enotfound", "etimedout", "eacces", "eaddr", "ehost", `"level":5`,
	`"level":6`, `"level": 5`, `"level": 6`, "alert", "emerg", "ftl", "eai_", "no such host", "eror",
}

// A trigram stands for the last three bytes of a text, by five bits of each, which are the same in either case.
type trigram uint16

const trigrams = 1 << 15

func (t trigram) then(b byte) trigram { return (t<<5 | trigram(b&31)) % trigrams }

// stemEnds has a bit for each trigram that ends a stem.
var stemEnds = sync.OnceValue(func() *[trigrams / 8]byte {
	var set [trigrams / 8]byte
	for _, stem := range stems {
		var t trigram
		for _, b := range []byte(stem) {
			t = t.then(b)
		}
		set[t/8] |= 1 << (t % 8)
	}
	return &set
})

// mayBeError looks for all the stems in one pass, since it sees every byte that a bot prints.
func mayBeError(line []byte) bool {
	if len(line) > 1 && (line[0] == 'E' || line[0] == 'F') && '0' <= line[1] && line[1] <= '9' { // glog
		return true
	}
	ends := stemEnds()
	var t trigram
	for i, b := range line {
		if t = t.then(b); ends[t/8]&(1<<(t%8)) != 0 && endsInStem(line[:i+1]) {
			return true
		}
	}
	return false
}

func endsInStem(text []byte) bool {
	for _, stem := range stems {
		if len(stem) <= len(text) && bytes.EqualFold(text[len(text)-len(stem):], []byte(stem)) {
			return true
		}
	}
	return false
}
