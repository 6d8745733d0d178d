package irc

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"unicode"
)

// Limits on names, in bytes. A server may have lower ones.
const (
	MaxNick    = 30
	MaxChannel = 64
	MaxKey     = 64

	classicNickLen = 9 // every server takes this much
)

func isLetter(r rune) bool { return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' }
func isDigit(r rune) bool  { return '0' <= r && r <= '9' }

// IsNickRune reports whether r may be part of a nick.
func IsNickRune(r rune) bool {
	return isLetter(r) || isDigit(r) || strings.ContainsRune("-[]\\`_^{|}", r)
}

// IsNick reports whether a client may ask for that nick.
func IsNick(s string) bool {
	return s != "" && len(s) <= MaxNick && s[0] != '-' && !isDigit(rune(s[0])) &&
		!strings.ContainsFunc(s, func(r rune) bool { return !IsNickRune(r) })
}

// IsChannel reports whether s is the name of one channel.
func IsChannel(s string) bool {
	return len(s) > 1 && len(s) <= MaxChannel && strings.ContainsAny(s[:1], "#&+!") &&
		!strings.ContainsFunc(s, endsName)
}

// IsKey reports whether s can be sent as a channel's key.
func IsKey(s string) bool {
	return s != "" && len(s) <= MaxKey && s[0] != ':' && !strings.ContainsFunc(s, endsName)
}

func endsName(r rune) bool { return r == ',' || unicode.IsSpace(r) || unicode.IsControl(r) }

// variant returns nick with a dash and three random digits, in at most limit bytes.
func variant(nick string, limit int) string {
	suffix := fmt.Sprintf("-%03d", rand.N(1000))
	return nick[:max(1, min(len(nick), limit-len(suffix)))] + suffix
}

// Features are what a server says of itself. The zero value holds the protocol's defaults.
type Features struct {
	Network     string
	CaseMapping string
	NickLen     int // 0 if unknown
	ChanLimit   int // the lowest over the kinds of channel; 0 if there is none
}

// learn takes in the tokens of a 005 reply.
func (f *Features) learn(tokens []string) {
	for _, token := range tokens {
		switch name, value, _ := strings.Cut(token, "="); name {
		case "NETWORK":
			f.Network = value
		case "CASEMAPPING":
			f.CaseMapping = value
		case "NICKLEN":
			f.NickLen, _ = strconv.Atoi(value) // nonsense counts as unknown
		case "CHANLIMIT", "MAXCHANNELS":
			for limit := range strings.SplitSeq(value, ",") {
				n, _ := strconv.Atoi(limit[strings.LastIndex(limit, ":")+1:])
				if n > 0 && (f.ChanLimit == 0 || n < f.ChanLimit) {
					f.ChanLimit = n
				}
			}
		}
	}
}

// Fold returns the one spelling of all the names that the server takes for the same.
func (f Features) Fold(name string) string {
	last := '^'
	switch f.CaseMapping {
	case "", "rfc1459":
	case "rfc1459-strict", "strict-rfc1459":
		last = ']'
	default:
		last = 'Z'
	}
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= last {
			return r + 'a' - 'A'
		}
		return r
	}, name)
}
