// Package chat has the bots of a network share commands on IRC and Discord, so that each
// command gets exactly one reply.
//
// Every bot works out the same hierarchy from the network cache. The first answers at
// once, and each of the others steps in after one more turn without a reply. A reply
// carries an invisible mark that says which command it answers.
package chat

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Node is a member of the network.
type Node interface {
	InTouch() bool
	Addr() netcache.Addr
	View(func(*netcache.State)) <-chan struct{}
	KeepRecord(ctx context.Context, name string, changed <-chan struct{}, value func() json.RawMessage)
}

// A Host runs programs in the bot's sandbox.
type Host interface {
	RunCommand(ctx context.Context, command string, args, env []string, out io.Writer) error
}

// Options are the parts that a Bot is made of.
type Options struct {
	Config *config.Config // with a chat section
	Node   Node
	Host   Host
	Log    *slog.Logger
	Health *health.Board
	Redact *redact.Redactor
}

// A Bot is one node's part in chat.
type Bot struct {
	Options
	chat      *config.Chat
	commands  map[string]*command // by what users type
	platforms map[string]platform
	moved     retry.Bell // a platform has something new to describe
	dropped   rate.Sometimes
}

// New returns a Bot that has not connected.
func New(opts Options) (*Bot, error) {
	b := &Bot{Options: opts, chat: opts.Config.Chat, moved: retry.NewBell()}
	b.commands, b.dropped.Interval = b.commandTable(), 10*time.Second
	var err error
	if b.platforms, err = newPlatforms(b); err != nil {
		return nil, err
	}
	return b, nil
}

// Run takes commands until ctx ends.
func (b *Bot) Run(ctx context.Context) {
	var parts sync.WaitGroup
	defer parts.Wait()
	parts.Go(func() { b.Node.KeepRecord(ctx, recordName, b.moved, b.presence) })
	for known := false; ; { // a node that has never joined has no hierarchy to go by
		changed := b.Node.View(func(s *netcache.State) { known = len(s.Bots) > 0 })
		if known {
			break
		}
		if !retry.Await(ctx, changed) {
			return
		}
	}
	var sessions []*session
	for name, p := range b.platforms {
		f := newSession(ctx, b, name, p)
		sessions = append(sessions, f)
		parts.Go(f.run)
	}
	b.watch(ctx, sessions)
}

// watch passes the network's hierarchy and its news on to the sessions.
func (b *Bot) watch(ctx context.Context, sessions []*session) {
	var current roster
	news := newsReader{repo: b.Config.GitHub.Repo}
	for {
		previous := current
		changed := b.Node.View(func(s *netcache.State) {
			current = readRoster(s, previous)
			news.read(s, time.Now())
		})
		for _, f := range sessions {
			if !slices.Equal(current, previous) {
				f.setRoster(current)
			}
			if len(news.fresh) > 0 {
				f.announce(news.fresh)
			}
		}
		if !retry.Await(ctx, changed) {
			return
		}
	}
}

func (b *Bot) presence() json.RawMessage {
	p := &presence{Format: recordFormat, Name: cmp.Or(b.chat.Name, string(b.Node.Addr())),
		Prefix: b.chat.Prefix, Order: b.chat.Order, Turn: netcache.Duration(b.chat.Turn),
		Exclusive: map[string]netcache.Duration{}}
	for _, c := range b.commands {
		if p.Commands = append(p.Commands, c.name); c.exclusive > 0 {
			p.Exclusive[c.name] = netcache.Duration(c.exclusive)
		}
	}
	slices.Sort(p.Commands)
	for _, platform := range b.platforms {
		platform.describe(p)
	}
	text, _ := json.Marshal(p) // plain data
	return text
}

// Withdraw is the part in chat of a node that has none: it removes any record from before.
func Withdraw(ctx context.Context, node Node) {
	node.KeepRecord(ctx, recordName, nil, func() json.RawMessage { return nil })
}
