package netcache

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
)

const (
	maxBots   = 5000
	maxFormer = 1000
	maxBarred = 10_000
	// maxHeldRank leaves room for the ranks of all who join later.
	maxHeldRank = 1 << 30
)

// TakeOffice seats a clerk and starts its epoch.
type TakeOffice struct {
	Bot      Bot
	Settings Settings
}

func (c TakeOffice) apply(t *tx) error {
	if err := c.Bot.validate(); err != nil {
		return err
	}
	// The clock keeps epochs rising even when the state was lost or restored, and the
	// key tells apart two clerks that start in the same millisecond.
	millis := max(t.next.Epoch/1000+1, uint64(max(t.at.UnixMilli(), 0)))
	t.next.Epoch = 1000*millis + uint64(crc32.ChecksumIEEE([]byte(c.Bot.Key))%1000)
	if old := t.Bots[t.Network.Clerk]; old != nil && old.Addr != c.Bot.Addr {
		t.unlist(old, old.Role)
	}
	t.editNetwork(func(n *Network) { n.Clerk, n.Since, n.Settings = c.Bot.Addr, t.at, c.Settings })
	t.seatClerk(c.Bot)
	t.emit("clerk", "%s takes office as clerk on %s", c.Bot.Addr, c.Bot.Head.Short())
	return nil
}

// CheckIn lists a bot and gives it a role. The caller has made sure that the bot
// holds its key and may join.
type CheckIn struct {
	Bot    Bot      // Role, Rank and Since are the clerk's to fill in
	Reinit bool     // a tester asks for its class's empty seat
	Report *Report  // on the job that brought it to this HEAD
	Late   []Report // on releases that broke under watch
	// Rank is one that the bot held under a clerk whose records are lost. It is
	// honoured for a bot of which this clerk knows nothing, if it is free.
	Rank int
}

func (c CheckIn) apply(t *tx) error {
	b, old := c.Bot, t.Bots[c.Bot.Addr]
	if err := t.Admits(b); err != nil {
		return err
	}
	if c.Report != nil {
		t.report(&b, *c.Report)
	}
	for _, late := range c.Late[:min(len(c.Late), MaxLateReports)] {
		t.lateReport(b.Addr, late)
	}
	class := t.Class(b.Head)
	switch {
	case old != nil && old.Head == b.Head && (!c.Reinit || class.Dispatcher != nil):
		t.restate(old, b)
	case old != nil && old.Head == b.Head:
		if heir := class.Testers[0]; heir != old {
			return fmt.Errorf("the seat of %s is for %s, whose rank is lower", b.Head.Short(), heir.Addr)
		}
		b.Role, b.Rank, b.Since = Dispatcher, 0, old.Since
		bots.put(t, b.Addr, &b)
		t.emit("reinit", "%s takes over as dispatcher of %s", b.Addr, b.Head.Short())
	case b.Addr == t.Network.Clerk:
		t.seatClerk(b)
		t.emit("join", "the clerk moves to %s", b.Head.Short())
	default:
		t.join(b, c.Rank)
	}
	return nil
}

// Admits returns the refusal that a check-in by b would get, if any.
func (s *State) Admits(b Bot) error {
	err := b.validate()
	switch old := s.Bots[b.Addr]; {
	case err != nil:
	case s.Barred[b.Key] != nil:
		err = fmt.Errorf("this key was evicted; to join again, %s needs a new one: remove its node.key", b.Addr)
	case s.Trusted(b.Addr) && s.Former[b.Addr] != nil && s.Former[b.Addr].Key != b.Key:
		err = fmt.Errorf("%s is a deputy's address, and takes a new key only after bwaa evict %[1]s on the clerk",
			b.Addr)
	case old != nil && old.Key != b.Key:
		err = fmt.Errorf("%s is in use by a live node with another key", b.Addr)
	case old == nil && len(s.Bots) >= maxBots:
		err = fmt.Errorf("the network has its limit of %d bots", maxBots)
	default:
		return nil
	}
	return refusal{err}
}

func (t *tx) join(b Bot, heldRank int) {
	class := t.Class(b.Head)
	stranger := t.Bots[b.Addr] == nil && t.Former[b.Addr] == nil
	_, taken := slices.BinarySearchFunc(class.Testers, &Bot{Rank: heldRank}, byRank)
	b.Role, b.Rank, b.Since = Tester, 1, t.at
	switch {
	case class.Dispatcher == nil:
		b.Role, b.Rank = Dispatcher, 0
	case stranger && heldRank > 0 && heldRank <= maxHeldRank && !taken:
		b.Rank = heldRank
	case len(class.Testers) > 0:
		b.Rank = class.Testers[len(class.Testers)-1].Rank + 1
	}
	former.put(t, b.Addr, nil)
	bots.put(t, b.Addr, &b)
	t.emit("join", "%s joins %s as %s", b.Addr, b.Head.Short(), b.Title())
	if stranger {
		t.reclaim(&b)
	}
}

// Title returns "clerk", "dispatcher" or "tester 3".
func (b *Bot) Title() string {
	if b.Role == Tester {
		return fmt.Sprint("tester ", b.Rank)
	}
	return b.Role.Noun()
}

// seatClerk lists the clerk. A dispatcher that had the seat is unlisted, not
// demoted, because roles come only from a check-in.
func (t *tx) seatClerk(b Bot) {
	if incumbent := t.Class(b.Head).Dispatcher; incumbent != nil && incumbent.Addr != b.Addr {
		t.unlist(incumbent, Tester) // the role that it is about to get, so that it counts as one
		former.edit(t, incumbent.Addr, func(row *Former) { row.Unseated = true })
	}
	b.Role, b.Rank, b.Since = Clerk, 0, t.at
	if old := t.Bots[b.Addr]; old != nil && old.Head == b.Head {
		b.Since = old.Since
	}
	former.put(t, b.Addr, nil)
	bots.put(t, b.Addr, &b)
}

// restate records what a bot says of itself, without touching its role.
func (t *tx) restate(old *Bot, b Bot) {
	if old.SameRelease(b.Release) && old.Status == b.Status && old.Condition == b.Condition && old.User == b.User {
		return
	}
	bots.edit(t, b.Addr, func(row *Bot) {
		row.Release, row.Status, row.Condition, row.User = b.Release, b.Status, b.Condition, b.User
	})
	health := "healthy"
	if !b.Healthy {
		health = "not healthy"
	}
	t.emit("status", "%s is %s, with sloth %v", b.Addr, health, b.Sloth)
}

// Gone unlists a bot that has fallen silent.
type Gone struct {
	Addr Addr
	By   Addr // the clerk, or the tester's own dispatcher
}

func (c Gone) apply(t *tx) error {
	b := t.Bots[c.Addr]
	if b == nil {
		return nil
	}
	dispatcher := t.Class(b.Head).Dispatcher
	switch {
	case b.Role == Clerk:
		return errors.New("the clerk leaves only when another takes office")
	case c.By != t.Network.Clerk && (dispatcher == nil || dispatcher.Addr != c.By || dispatcher == b):
		return fmt.Errorf("%s is not the dispatcher of %s", c.By, c.Addr)
	}
	t.unlist(b, b.Role)
	t.emit("leave", "%s, %s of %s, is gone", b.Addr, b.Title(), b.Head.Short())
	return nil
}

// unlist removes a bot. A trial, or a release that it has begun to take, stays its job, since
// it may return with the outcome. Any other job is passed over.
func (t *tx) unlist(b *Bot, role Role) {
	gone := Former{Bot: *b, Left: t.at}
	gone.Role = role
	bots.put(t, b.Addr, nil)
	former.put(t, b.Addr, &gone)
	if job := t.Jobs[b.Addr]; job != nil && job.Kind != JobTrial {
		begun := job.Begun || b.Condition.Level == 0 // such a node does not say when it begins
		if !job.forward() || !begun {
			jobs.put(t, b.Addr, nil)
		}
	}
	if len(t.Former) > maxFormer {
		// A deputy's key stays on record, or anyone with the secret could take its seat.
		trusted := func(f *Former) bool { return t.Trusted(f.Addr) }
		ordinary := slices.DeleteFunc(slices.Collect(maps.Values(t.Former)), trusted)
		t.forget(slices.MinFunc(ordinary, func(a, b *Former) int {
			return cmp.Or(a.Left.Compare(b.Left), cmp.Compare(a.Addr, b.Addr))
		}).Addr)
	}
}

// Evict unlists the bot at an address, and bars its key.
type Evict Addr

func (c Evict) apply(t *tx) error {
	addr := Addr(c)
	switch b := t.Bots[addr]; {
	case addr == t.Network.Clerk:
		return errors.New("the clerk cannot evict itself")
	case len(t.Barred) >= maxBarred:
		return fmt.Errorf("%d keys are barred already; change network.secret instead", maxBarred)
	case b != nil:
		t.unlist(b, b.Role)
	case t.Former[addr] == nil:
		return fmt.Errorf("no bot is known at %s", addr)
	}
	evicted := &t.Former[addr].Bot
	barred.put(t, evicted.Key, new(t.at))
	t.forget(addr)
	t.emit("evict", "%s is evicted", addr)
	if job := t.Jobs[addr]; job != nil {
		t.report(evicted, Report{*job, Result{State: Inconclusive, Reason: "the tester was evicted"}})
	}
	return nil
}

// forget drops all that is kept about an unlisted bot.
func (t *tx) forget(addr Addr) {
	former.put(t, addr, nil)
	decisions.put(t, addr, nil)
	for key, r := range t.Records {
		if r.Owner == addr {
			records.put(t, key, nil)
		}
	}
}

// Knows reports whether key has checked in from addr before.
func (s *State) Knows(addr Addr, key Key) bool {
	if b := s.Bots[addr]; b != nil {
		return b.Key == key
	}
	f := s.Former[addr]
	return f != nil && f.Key == key
}

func (b *Bot) validate() error {
	switch {
	case !b.Addr.Valid():
		return fmt.Errorf("%.60q is not an IP:PORT", b.Addr)
	case b.Key == "" || len(b.Key) > maxName || len(b.User) > maxName:
		return fmt.Errorf("a bot needs a key and a user of at most %d bytes", maxName)
	case len(b.Condition.Trouble) > MaxReason || b.Condition.Fallback != "" && !b.Condition.Fallback.Valid():
		return fmt.Errorf("a bot's condition names a commit, and a trouble of at most %d bytes", MaxReason)
	}
	return b.Release.validate()
}
