package netcache

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"time"
)

// historySize is how many deltas a state remembers for people to read.
const historySize = 50

// An Event describes a delta.
type Event struct {
	Version Version   `json:"version"`
	At      time.Time `json:"at"`
	Kind    string    `json:"kind"`
	Note    string    `json:"note"`
}

// A Delta takes a state from one version to the next.
type Delta struct {
	Event
	Rows Tables `json:"rows"`
}

// A Snapshot is the whole of a network's state at one version.
type Snapshot struct {
	Version Version `json:"version"`
	Tables
	History []Event `json:"history,omitempty"` // the last deltas, oldest first
}

// A State is a snapshot with its classes worked out. It does no I/O and no locking.
type State struct {
	Snapshot
	classes map[Head]*Class
}

// NewState returns the state that holds snap. The zero Snapshot is an empty network.
func NewState(snap Snapshot) *State {
	s := &State{classes: map[Head]*Class{}}
	s.Version, s.History, s.Network = snap.Version, snap.History, &Network{}
	s.patch(&snap.Tables)
	return s
}

// Apply replays a delta.
func (s *State) Apply(d Delta) {
	s.patch(&d.Rows)
	s.Version = d.Version
	s.History = append(s.History[max(0, len(s.History)+1-historySize):], d.Event)
}

// Copy returns a snapshot that later deltas leave alone.
func (s *State) Copy() Snapshot {
	snap := Snapshot{Version: s.Version, History: slices.Clone(s.History)}
	snap.Network = s.Network
	for _, c := range columns {
		c.patch(&snap.Tables, &s.Tables)
	}
	return snap
}

func (s *State) patch(rows *Tables) {
	for addr := range rows.Bots {
		s.unindex(s.Bots[addr])
	}
	for _, b := range rows.Bots {
		s.index(b)
	}
	for _, c := range columns {
		c.patch(&s.Tables, rows)
	}
	if rows.Network != nil {
		s.Network = rows.Network
	}
}

func (s *State) index(b *Bot) {
	if b == nil {
		return
	}
	c := s.classes[b.Head]
	if c == nil {
		c = &Class{Head: b.Head}
		s.classes[b.Head] = c
	}
	if b.Role.Dispatches() {
		c.Dispatcher = b
		return
	}
	i, _ := slices.BinarySearchFunc(c.Testers, b, byRank)
	c.Testers = slices.Insert(c.Testers, i, b)
}

func (s *State) unindex(b *Bot) {
	if b == nil {
		return
	}
	c := s.classes[b.Head]
	if c == nil {
		return
	}
	if c.Dispatcher == b {
		c.Dispatcher = nil
	} else if i, ok := slices.BinarySearchFunc(c.Testers, b, byRank); ok {
		c.Testers = slices.Delete(c.Testers, i, i+1)
	}
	if c.Dispatcher == nil && len(c.Testers) == 0 {
		delete(s.classes, b.Head)
	}
}

func byRank(a, b *Bot) int { return cmp.Compare(a.Rank, b.Rank) }

// Class returns the bots on head. Its list of testers is valid until the next delta.
func (s *State) Class(head Head) Class {
	if c := s.classes[head]; c != nil {
		return *c
	}
	return Class{Head: head}
}

// Classes lists every class, that of the longest-standing bot first.
func (s *State) Classes() []Class {
	var list []Class
	seen := map[Head]bool{}
	for _, b := range s.BotList() {
		if !seen[b.Head] {
			seen[b.Head] = true
			list = append(list, s.Class(b.Head))
		}
	}
	return list
}

// BotList lists the bots, oldest first.
func (s *State) BotList() []*Bot {
	return slices.SortedFunc(maps.Values(s.Bots), func(a, b *Bot) int {
		return cmp.Or(a.Since.Compare(b.Since), byRank(a, b), cmp.Compare(a.Addr, b.Addr))
	})
}

// TrialList lists the trials, oldest first.
func (s *State) TrialList() []*Trial {
	return slices.SortedFunc(maps.Values(s.Trials), byAge)
}

func byAge(a, b *Trial) int { return cmp.Compare(a.Seq, b.Seq) }

// Record returns an opaque record of a bot, or of the network if owner is empty.
func (s *State) Record(owner Addr, name string) json.RawMessage {
	if r := s.Records[recordKey(owner, name)]; r != nil {
		return r.Value
	}
	return nil
}

// Trusted reports whether addr holds the clerk's authority. Such a host never
// runs unmerged code.
func (s *State) Trusted(addr Addr) bool {
	return addr == s.Network.Clerk || slices.Contains(s.Network.Settings.Deputies, addr)
}

// Current reports whether ref is still the head of an open pull request, or for
// PR 0 the tip.
func (s *State) Current(ref PullRef) bool {
	if ref.PR == 0 {
		return ref.Head == s.Network.Base.Tip
	}
	p := s.Pulls[ref.PR]
	return p != nil && p.Head == ref.Head
}

// Standing returns the trial that speaks for ref, or nil if there is none.
func (s *State) Standing(ref PullRef) *Trial { return StandingOf(s.history(ref)) }

// StandingOf picks, from the trials of one commit, the home class's latest. A verdict
// outlives a later lack of testers.
func StandingOf(trials []*Trial) (best *Trial) {
	for _, t := range trials {
		if t.Home && (best == nil || outranks(t, best)) {
			best = t
		}
	}
	return best
}

func outranks(t, other *Trial) bool {
	decided := func(t *Trial) bool { return t.State.Good() || t.State.Bad() }
	if t.State == Skipped && decided(other) || other.State == Skipped && decided(t) {
		return decided(t)
	}
	return t.Seq > other.Seq
}

// Behind returns by how many commits head trails the tip, or Unrelated. Known is
// false until the clerk has looked.
func (s *State) Behind(head Head) (n int, known bool) {
	if place := s.Lineage[head]; place != nil {
		return *place, true
	}
	return Unrelated, false
}
