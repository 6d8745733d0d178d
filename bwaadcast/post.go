// Package bwaadcast lets the bots tell each other, and anyone watching, what they do.
// A post goes into a durable outbox at once, and from there to its channel as fast as
// the transport allows, so a slow transport never holds a node up.
package bwaadcast

import (
	"context"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

// A Channel is one subject on which the bots post.
type Channel string

// The channels.
const (
	Trials   Channel = "TRIALS"   // a tester is about to run a pull request
	Netinit  Channel = "NETINIT"  // a bot joins or rejoins
	Symptoms Channel = "SYMPTOMS" // a bot runs, but not well
	Dispatch Channel = "DISPATCH" // a dispatcher hands out a trial
	Rank     Channel = "RANK"     // a tester states its HEAD and rank
	Behavior Channel = "BEHAVIOR" // every behavior of every bot
)

// Channels lists the channels, most urgent first.
func Channels() []Channel { return []Channel{Trials, Netinit, Symptoms, Dispatch, Rank, Behavior} }

// A Post is one statement: a sentence for people, and its facts for programs.
type Post struct {
	Channel Channel   `json:"channel"`
	At      time.Time `json:"at"`
	// Text is Markdown, in which any foreign text has been escaped.
	Text string `json:"text,omitempty"`

	Bot  string        `json:"bot"` // its ID
	User string        `json:"user"`
	Addr netcache.Addr `json:"addr"`
	Head netcache.Head `json:"head"`
	Role netcache.Role `json:"role"`
	Rank int           `json:"rank,omitempty"`
	Key  netcache.Key  `json:"key,omitempty"`

	Behavior string                    `json:"behavior,omitempty"` // its full name
	Trial    string                    `json:"trial,omitempty"`
	PR       *int                      `json:"pr,omitempty"`
	PRHead   netcache.Head             `json:"pr_head,omitempty"`
	To       netcache.Head             `json:"to,omitempty"`
	Tester   netcache.Addr             `json:"tester,omitempty"`
	Services map[string]netcache.Grade `json:"services,omitempty"`
}

// A Speaker is an account's bot on one HEAD.
type Speaker struct {
	User string // in lower case
	Addr netcache.Addr
	Key  netcache.Key
	Head netcache.Head
}

// Speaker returns who made the post.
func (p Post) Speaker() Speaker { return Speaker{strings.ToLower(p.User), p.Addr, p.Key, p.Head} }

// A Batch is waiting posts of one channel, folded into one message.
type Batch struct {
	ID      string // the same on every try
	Channel Channel
	Posts   []Post
	// Tried is when the batch was first handed to a transport, if this is a later try.
	// That try may have got through.
	Tried time.Time
}

// A Transport carries batches to their channels.
type Transport interface {
	// Delay returns how long the batch must wait before it may be sent.
	Delay(Batch) time.Duration
	// Send delivers a batch exactly once, however often it is called with it.
	Send(context.Context, Batch) error
}
