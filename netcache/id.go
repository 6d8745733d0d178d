// Package netcache is what a node knows of its network: the bots and their
// classes, the trials, the head transitions and the clerk's orders.
//
// The clerk turns each Change into Deltas with a deterministic state machine,
// and every other node replays those deltas. A Cache keeps the result in bbolt.
package netcache

import (
	"fmt"
	"net/netip"
	"strings"
)

// A Head is a commit, as 40 lower-case hex digits.
type Head string

// Valid reports whether h is a full commit ID.
func (h Head) Valid() bool {
	return len(h) == 40 && strings.Trim(string(h), "0123456789abcdef") == ""
}

// Short abbreviates h for people.
func (h Head) Short() string {
	return string(h[:min(len(h), 7)])
}

// An Addr is a bot's IP:PORT, with IPv6 in brackets. One address is one bot.
type Addr string

// ParseAddr returns the one spelling of an address that peers can dial.
func ParseAddr(s string) (Addr, error) {
	ap, err := netip.ParseAddrPort(s)
	if err != nil || ap.Port() == 0 || ap.Addr().IsUnspecified() || ap.Addr().Zone() != "" {
		return "", fmt.Errorf("%q is not an IP:PORT that others can reach", s)
	}
	return Addr(netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port()).String()), nil
}

// Valid reports whether a is spelled as ParseAddr spells it.
func (a Addr) Valid() bool {
	parsed, err := ParseAddr(string(a))
	return err == nil && parsed == a
}

// A Key is a node's Ed25519 public key in unpadded URL-safe base64.
type Key string

// A Role is the last part of a bot's ID.
type Role string

// The roles. The clerk is also the dispatcher of its own HEAD.
const (
	Clerk      Role = "CLERK"
	Dispatcher Role = "DISPATCH"
	Tester     Role = "TEST"
	New        Role = "NEW"
)

// Dispatches reports whether the role leads a class.
func (r Role) Dispatches() bool { return r == Clerk || r == Dispatcher }

// Noun names the role in sentences and in the full names of behaviors.
func (r Role) Noun() string {
	switch r {
	case Clerk:
		return "clerk"
	case Dispatcher:
		return "dispatcher"
	case Tester:
		return "tester"
	default:
		return "new"
	}
}

// ID returns a bot's ID, IP:PORT:HEAD:ROLE.
func ID(addr Addr, head Head, role Role) string {
	return string(addr) + ":" + string(head) + ":" + string(role)
}

// A Version numbers a delta. Each clerk that takes office starts a new Epoch, so
// that one restored from a backup never repeats a version. Seq counts on.
type Version struct {
	Epoch uint64 `json:"epoch"`
	Seq   uint64 `json:"seq"`
}

// includes reports whether a state at v has certainly seen everything up to w.
func (v Version) includes(w Version) bool {
	return v.Epoch == w.Epoch && v.Seq >= w.Seq
}
