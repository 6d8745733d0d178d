package netcache

import (
	"encoding/json"
	"time"

	"github.com/bwaa-net/bwaa/sloth"
)

// Network holds the facts of which there is one per network.
type Network struct {
	Clerk        Addr          `json:"clerk"`
	Since        time.Time     `json:"since"` // when it took office
	Settings     Settings      `json:"settings"`
	Base         Base          `json:"base"`
	Home         Head          `json:"home,omitempty"` // the home class, if there is one
	Rollout      Rollout       `json:"rollout"`
	Paused       bool          `json:"paused,omitempty"`
	Orders       []sloth.Order `json:"orders,omitempty"`
	Setbacks     []Setback     `json:"setbacks,omitempty"`       // the latest, oldest first
	Active       Addr          `json:"active,omitempty"`         // the host on which a singleton is to run
	ActiveByHand bool          `json:"active_by_hand,omitempty"` // the operator chose that host
}

// Settings are the parts of the clerk's config that rule the whole network.
type Settings struct {
	MaxHosts int      `json:"max_hosts,omitempty"` // 0: half the network, rounded up
	Timeout  Duration `json:"timeout"`             // how long a silent tester is waited for
	Grace    Duration `json:"grace"`               // how long bots get to find a new clerk
	Deputies []Addr   `json:"deputies,omitempty"`  // who may hold the clerk's office
}

// Base is the branch that pull requests are merged into.
type Base struct {
	Branch string `json:"branch"`
	Tip    Head   `json:"tip"`
	Tree   Head   `json:"tree"`
}

// Unrelated is the place in State.Lineage of a commit that is no ancestor of the tip.
const Unrelated = -1

// A Rollout brings the willing bots to the last approved commit.
type Rollout struct {
	Target   Head             `json:"target,omitempty"`
	Tree     Head             `json:"tree,omitempty"`
	Trial    string           `json:"trial,omitempty"` // whose verdict approved it; empty if untried
	Services map[string]Grade `json:"services,omitempty"`
	Wave     int              `json:"wave,omitempty"`    // the last wave's size
	Halted   string           `json:"halted,omitempty"`  // the failure that stopped the waves
	Awaited  []Addr           `json:"awaited,omitempty"` // the silent hosts whose return ends that halt
}

func (r *Rollout) halt(why string) { r.Halted, r.Awaited, r.Wave = why, nil, 0 }

// JobKind says what a bot is to do with its host.
type JobKind string

// The kinds of job. Upgrades, adoptions, leaves and reverts go by waves.
const (
	JobTrial   JobKind = "trial"   // try a pull request
	JobUpgrade JobKind = "upgrade" // go to the approved commit
	JobAdopt   JobKind = "adopt"   // go to a trial HEAD that another bot tried
	JobLeave   JobKind = "leave"   // go home from a trial HEAD that is out of date
	JobRecall  JobKind = "recall"  // go home because the queue needs the host
	JobRevert  JobKind = "revert"  // go back from an accepted release that is withdrawn
	JobWatch   JobKind = "watch"   // nobody orders this one; a late report is on it
)

// A Job is the one thing that a bot has been told to do. It stands until the bot
// reports on it, so no order is lost with a message.
type Job struct {
	ID    string  `json:"id"`
	Kind  JobKind `json:"kind"`
	Trial string  `json:"trial,omitempty"` // to run or to adopt
	To    Head    `json:"to,omitempty"`

	Given time.Time `json:"given,omitzero"` // its deadline counts from here
	Begun bool      `json:"begun,omitempty"`
	// Shadow keeps a trial from going live, whatever the host's trial.mode has become.
	Shadow bool `json:"shadow,omitempty"`
	// Accepted says that a person has accepted the findings on the code, so its errors are no reason to leave it.
	Accepted bool `json:"accepted,omitempty"`
	// Untried says that no trial has run the code, so that the host is to compare it with what it replaces.
	Untried bool `json:"untried,omitempty"`
}

// A Decision is a bot's answer to a commit that it could move to.
type Decision struct {
	Head    Head      `json:"head"`
	Trial   string    `json:"trial,omitempty"`  // the result that it rests on
	Merged  bool      `json:"merged,omitempty"` // Head is on the base branch
	Willing bool      `json:"willing"`
	Reason  string    `json:"reason"`
	At      time.Time `json:"at,omitzero"`
}

// MaxDecisions is how many of a bot's decisions are kept.
const MaxDecisions = 16

// Decisions are one bot's latest, oldest first.
type Decisions []Decision

// A Record is state that some other part of the program keeps in the cache,
// which does not know what it means.
type Record struct {
	Owner Addr            `json:"owner,omitempty"` // empty for the network's own
	Name  string          `json:"name"`
	Value json.RawMessage `json:"value"`
}

func recordKey(owner Addr, name string) string { return string(owner) + "/" + name }
