// Package chat has the bots of a network share commands on IRC and Discord, so that each
// command gets exactly one reply.
//
// Every bot works out the same hierarchy from the network cache. The first answers at
// once, and each of the others steps in after one more turn without a reply. A reply
// carries an invisible mark that says which command it answers.
package chat

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/health"
	"github.com/bwaa-net/bwaa/internal/irc"
	"github.com/bwaa-net/bwaa/internal/redact"
	"github.com/bwaa-net/bwaa/internal/retry"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Node is a member of the network.
type Node interface {
	Addr() netcache.Addr
	View(func(*netcache.State)) <-chan struct{}
	SetRecord(ctx context.Context, name string, value any) error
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
	b := &Bot{Options: opts, chat: opts.Config.Chat, platforms: map[string]platform{}, moved: retry.NewBell()}
	b.commands, b.dropped.Interval = b.commandTable(), 10*time.Second
	if b.chat.IRC != nil {
		login, err := b.Config.Login("chat.irc", b.chat.IRC)
		if err != nil {
			return nil, err
		}
		b.platforms["irc"] = newIRC(b, irc.Options{Login: login})
	}
	if b.chat.Discord != nil {
		b.platforms["discord"] = newDiscord(b)
	}
	return b, nil
}

// Run takes commands until ctx ends.
func (b *Bot) Run(ctx context.Context) {
	var parts sync.WaitGroup
	defer parts.Wait()
	parts.Go(func() { b.publish(ctx) })
	for known := false; ; { // a node that has never joined has no hierarchy to go by
		changed := b.Node.View(func(s *netcache.State) { known = len(s.Bots) > 0 })
		if known {
			break
		}
		if !wait(ctx, changed, nil) {
			return
		}
	}
	var floors []*floor
	for name, p := range b.platforms {
		f := newFloor(ctx, b, name, p)
		floors = append(floors, f)
		parts.Go(f.run)
	}
	b.watch(ctx, floors)
}

func wait(ctx context.Context, changed, rung <-chan struct{}) bool {
	select {
	case <-changed:
	case <-rung:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// watch passes the network's hierarchy and its news on to the floors.
func (b *Bot) watch(ctx context.Context, floors []*floor) {
	var current roster
	desk := newsdesk{repo: b.Config.GitHub.Repo}
	for {
		previous := current
		changed := b.Node.View(func(s *netcache.State) {
			current = readRoster(s, previous)
			desk.read(s, time.Now())
		})
		for _, f := range floors {
			if !slices.Equal(current, previous) {
				f.setRoster(current)
			}
			if len(desk.fresh) > 0 {
				f.announce(desk.fresh)
			}
		}
		if !wait(ctx, changed, nil) {
			return
		}
	}
}

func (b *Bot) presence() *presence {
	p := &presence{Format: recordFormat, Name: cmp.Or(b.chat.Name, string(b.Node.Addr())),
		Prefix: b.chat.Prefix, Order: b.chat.Order, Turn: netcache.Duration(b.chat.Turn), Exclusive: map[string]netcache.Duration{}}
	for _, c := range b.commands {
		if p.Commands = append(p.Commands, c.name); c.exclusive > 0 {
			p.Exclusive[c.name] = netcache.Duration(c.exclusive)
		}
	}
	slices.Sort(p.Commands)
	for _, platform := range b.platforms {
		platform.describe(p)
	}
	return p
}

// publish keeps this bot's record true.
func (b *Bot) publish(ctx context.Context) {
	backoff := retry.Backoff{Min: 50 * time.Millisecond, Max: 2 * time.Second}
	for p := b.presence(); ctx.Err() == nil; p = b.presence() {
		text, _ := json.Marshal(p) // plain data
		var due bool
		changed := b.Node.View(func(s *netcache.State) {
			due = s.Bots[b.Node.Addr()] != nil && !bytes.Equal(s.Record(b.Node.Addr(), recordName), text)
		})
		if !due {
			backoff.Reset()
			wait(ctx, changed, b.moved)
		} else if err := b.Node.SetRecord(ctx, recordName, p); err != nil {
			b.Log.Debug("the clerk has not taken the chat record", "error", err)
			backoff.Wait(ctx)
		}
	}
}

// Withdraw removes the record that a node had before chat was taken out of its config.
func Withdraw(ctx context.Context, node Node) {
	for backoff := (retry.Backoff{Min: time.Second, Max: time.Minute}); ; {
		var stale bool
		node.View(func(s *netcache.State) { stale = s.Record(node.Addr(), recordName) != nil })
		if !stale || node.SetRecord(ctx, recordName, nil) == nil || !backoff.Wait(ctx) {
			return
		}
	}
}
