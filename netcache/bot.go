package netcache

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// Limits on what a bot may say of itself.
const (
	maxCarried = 16
	maxName    = 100
)

// A Bot is one row of the snapshot.
type Bot struct {
	Addr  Addr      `json:"addr"`
	Key   Key       `json:"key"`
	User  string    `json:"user"` // on GitHub
	Role  Role      `json:"role"`
	Rank  int       `json:"rank,omitempty"` // testers only, from 1
	Since time.Time `json:"since"`          // when it came to its HEAD
	Release
	Status
	Condition Condition `json:"condition,omitzero"`
}

// ID returns the bot's ID.
func (b *Bot) ID() string { return ID(b.Addr, b.Head, b.Role) }

// A Release says which code a bot runs.
type Release struct {
	Head Head `json:"head"`
	// Home is the last accepted commit, to which the bot returns from a trial
	// HEAD. Elsewhere it equals Head.
	Home Head `json:"home"`
	// Carries lists what is merged on top of Home and not yet accepted.
	Carries []PullRef `json:"carries,omitempty"`
}

// Parked reports whether the release is a trial HEAD.
func (r Release) Parked() bool { return len(r.Carries) > 0 }

// SameRelease reports whether two releases are the same in every field.
func (r Release) SameRelease(o Release) bool {
	return r.Head == o.Head && r.Home == o.Home && slices.Equal(r.Carries, o.Carries)
}

func (r Release) carries(pr int) bool {
	return slices.ContainsFunc(r.Carries, func(ref PullRef) bool { return ref.PR == pr })
}

func (r Release) validate() error {
	if !r.Head.Valid() || !r.Home.Valid() {
		return errors.New("a HEAD must be 40 hex digits")
	}
	if len(r.Carries) > maxCarried {
		return fmt.Errorf("a release carries at most %d pull requests", maxCarried)
	}
	for _, ref := range r.Carries {
		if ref.PR < 0 || !ref.Head.Valid() {
			return errors.New("a carried pull request needs a number and a commit")
		}
	}
	return nil
}

// Status is what a bot reports of itself besides its release.
type Status struct {
	Tests     bool     `json:"tests,omitempty"`     // it accepts trials
	Strangers bool     `json:"strangers,omitempty"` // it may run a stranger's code
	Deputy    bool     `json:"deputy,omitempty"`    // it is ready to hold the office
	Healthy   bool     `json:"healthy,omitempty"`
	Sloth     Duration `json:"sloth,omitempty"`
}

// Level counts the additions to the protocol that this build understands. At level 0 a node
// knows nothing of Condition, late reports, setbacks or JobRevert.
const Level = 1

// A Condition is how a bot's accepted release and its host are faring. It is apart from
// Status because a clerk of level 0 drops it.
type Condition struct {
	Level     int    `json:"level,omitempty"`
	Watching  bool   `json:"watching,omitempty"` // the release is under watch
	Unsteady  bool   `json:"unsteady,omitempty"` // it is under watch, and is down or has just crashed
	ByHand    bool   `json:"by_hand,omitempty"`  // the operator chose it
	Fallback  Head   `json:"fallback,omitempty"` // the release that the bot is willing to go back to
	Trouble   string `json:"trouble,omitempty"`  // what the host lacks for a further release, such as disk
	Shadow    bool   `json:"shadow,omitempty"`   // its trials end without the code going live
	Sandboxed bool   `json:"sandboxed,omitempty"`

	Singleton bool `json:"singleton,omitempty"`  // the bot is to run on one host only
	Active    bool `json:"active,omitempty"`     // the host runs that bot, or is about to
	KeepsData bool `json:"keeps_data,omitempty"` // which a move would leave behind
}

// A Former is a bot that is no longer listed. Its key is still known, so that it
// can return without the secret.
type Former struct {
	Bot
	Left time.Time `json:"left"`
	// Unseated says that it was only unlisted to give the clerk its seat, and is about to return.
	Unseated bool `json:"unseated,omitempty"`
}

// A Class is the bots that share a HEAD.
type Class struct {
	Head       Head
	Dispatcher *Bot   // nil while the class has none
	Testers    []*Bot // by rank
}

// Bots lists the class, dispatcher first.
func (c Class) Bots() []*Bot {
	if c.Dispatcher == nil {
		return c.Testers
	}
	return append([]*Bot{c.Dispatcher}, c.Testers...)
}

// Duration is a time.Duration that JSON shows as Go prints it.
type Duration time.Duration

func (d Duration) String() string { return time.Duration(d).String() }

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	*d = Duration(parsed)
	return err
}
