package chat

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/netcache"
)

// The record in which each bot keeps its presence, and the version of its format.
const (
	recordName   = "chat"
	recordFormat = 1
)

// A presence is what a bot tells the network of its part in chat.
type presence struct {
	Format    int                          `json:"format"`
	Name      string                       `json:"name"`
	Prefix    string                       `json:"prefix"`
	Order     []string                     `json:"order,omitempty"`
	Turn      netcache.Duration            `json:"turn"`
	Commands  []string                     `json:"commands"`
	Exclusive map[string]netcache.Duration `json:"exclusive,omitempty"` // those of the commands, with their timeouts
	IRC       ircPresence                  `json:"irc,omitzero"`
	Discord   discordPresence              `json:"discord,omitzero"`
	Ticket    ticket                       `json:"discord_ticket,omitzero"`

	raw json.RawMessage // that it was read from
}

// The IRC server says who is in a channel, so the record only has to say who the bot is.
type ircPresence struct {
	Network string     `json:"network,omitempty"`
	Self    irc.Source `json:"self"`
	Muted   []string   `json:"muted,omitempty"` // the channels, folded, in which it may not speak
}

type discordPresence struct {
	User     string   `json:"user"`
	Channels []string `json:"channels"` // sorted
	// Threads has a y or an n for each of Channels: whether the bot may write in its threads. A second
	// list of IDs would not fit in the record.
	Threads     string   `json:"threads,omitempty"`
	OnlyThreads []string `json:"only_threads,omitempty"` // the other channels in whose threads it may; sorted
}

// serves reports whether the bot can reply in a channel, and in the threads of that channel.
func (p discordPresence) serves(channel string) (itself, threads bool) {
	i, itself := slices.BinarySearch(p.Channels, channel)
	if itself {
		return true, i >= len(p.Threads) || p.Threads[i] == 'y'
	}
	_, threads = slices.BinarySearch(p.OnlyThreads, channel)
	return false, threads
}

// A commandSet has what users type for each command, and the command's timeout if it is exclusive.
type commandSet map[string]time.Duration

func (p *presence) words() commandSet {
	words := make(commandSet, len(p.Commands))
	for _, name := range p.Commands {
		words[strings.ToLower(p.Prefix)+name] = time.Duration(p.Exclusive[name])
	}
	return words
}

// A listing is one stay of a bot in the network's list. A bot that was dropped and has come
// back has another, so even those who missed its absence see that something has changed.
type listing struct {
	addr  netcache.Addr
	since int64
}

// A member is a bot that has a presence.
type member struct {
	listing
	*presence
	role   netcache.Role
	head   netcache.Head
	listed bool // false for one that the network has given up on
}

// hadRoleOf reports whether other is now the clerk or the dispatcher that m was.
func (m member) hadRoleOf(other member) bool {
	return m.role == other.role && (m.role == netcache.Clerk || m.role == netcache.Dispatcher && m.head == other.head)
}

// lostNickTo reports whether a listed bot has the nick that m once had.
func (m member) lostNickTo(other member) bool {
	return other.listed && other.IRC.Network == m.IRC.Network &&
		strings.EqualFold(other.IRC.Self.Nick(), m.IRC.Self.Nick())
}

// A roster is the members in the order of the hierarchy.
type roster []member

// readRoster works out the hierarchy. Bots need not be configured alike to agree on it: the
// order that counts is that of the most senior bot that has one. Records that have not
// changed since old are not read again.
func readRoster(s *netcache.State, old roster) (r roster) {
	known := make(map[netcache.Addr]*presence, len(old))
	for _, m := range old {
		known[m.addr] = m.presence
	}
	bots := s.BotList()
	for _, former := range s.Former {
		bots = append(bots, &former.Bot)
	}
	slices.SortFunc(bots, bySeniority)
	var order []string
	for _, b := range bots {
		raw, p := s.Record(b.Addr, recordName), known[b.Addr]
		if p == nil || !bytes.Equal(p.raw, raw) {
			if p = (&presence{raw: raw}); json.Unmarshal(raw, p) != nil || p.Format != recordFormat {
				continue
			}
		}
		m := member{listing{b.Addr, b.Since.UnixNano()}, p, b.Role, b.Head, s.Bots[b.Addr] != nil}
		if r = append(r, m); m.listed && len(order) == 0 {
			order = p.Order
		}
	}
	place := func(m member) int {
		if i := slices.Index(order, m.Name); i >= 0 {
			return i
		}
		return len(order)
	}
	slices.SortStableFunc(r, func(a, b member) int { return place(a) - place(b) })
	return r
}

func bySeniority(a, b *netcache.Bot) int {
	roles := []netcache.Role{netcache.Clerk, netcache.Dispatcher, netcache.Tester}
	byRole := slices.Index(roles, a.Role) - slices.Index(roles, b.Role)
	return cmp.Or(byRole, a.Rank-b.Rank, a.Since.Compare(b.Since), cmp.Compare(a.Addr, b.Addr))
}

// turn returns the longest turn of the listed bots, which all of them then keep to.
func (r roster) turn() (turn time.Duration) {
	for _, m := range r {
		if m.listed {
			turn = max(turn, time.Duration(m.Turn))
		}
	}
	return turn
}
