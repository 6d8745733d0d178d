package netcache

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// reclaimWithin is for how long after taking office a clerk gives a singleton back to a host that it
// has no record of. It may have lost its disk, and then that host has the bot's data.
const reclaimWithin = 5 * time.Minute

// Activate moves a singleton to a host, on the operator's word.
type Activate Addr

func (c Activate) apply(t *tx) error {
	b, active := t.Bots[Addr(c)], t.Bots[t.Network.Active]
	switch old := t.oldestOfLevel0(); {
	case b == nil:
		return fmt.Errorf("no live bot is at %s; bwaa status lists them", Addr(c))
	case !b.Condition.Singleton:
		return fmt.Errorf("%s does not have bot.singleton in its config", b.Addr)
	case old != nil && t.Network.Active == "":
		return fmt.Errorf("upgrade bwaa on %s first", old.Addr)
	case b != active && !b.Healthy:
		return fmt.Errorf("%s is not ready to run the bot; bwaa status there says why", b.Addr)
	case b != active && active != nil && !active.Condition.Active:
		return fmt.Errorf("the bot is still moving to %s; try again in a moment", active.Addr)
	}
	t.activate(b, true, "the operator has asked for it")
	return nil
}

func (t *tx) activate(b *Bot, byHand bool, why string) {
	t.editNetwork(func(n *Network) { n.Active, n.ActiveByHand = b.Addr, byHand })
	t.emit("active", "%s is to run the bot: %s", b.Addr, why)
}

// MayStart reports whether a host may start a singleton: it is named, and every other copy has stopped.
func (s *State) MayStart(addr Addr) bool {
	for _, b := range s.Bots {
		if b.Addr != addr && b.Condition.Active {
			return false
		}
	}
	return s.Network.Active == addr
}

// oldestOfLevel0 returns a bot whose build knows nothing of standing by, or nil.
func (s *State) oldestOfLevel0() *Bot {
	list := s.BotList()
	return take(&list, func(b *Bot) bool { return b.Condition.Level == 0 })
}

// chooseActive names the host on which a singleton runs, if none is named or a better one has come.
func (t *tx) chooseActive() {
	n := t.Network
	active := t.Bots[n.Active]
	if active != nil && active.Condition.Singleton {
		t.spareTheClerk(active)
		return
	}
	if f := t.Former[n.Active]; f != nil && f.Unseated && t.at.Sub(f.Left) < time.Duration(n.Settings.Grace) {
		return
	}
	switch next := t.bestHost(func(*Bot) bool { return true }); {
	case next == nil && active != nil:
		t.editNetwork(func(n *Network) { n.Active, n.ActiveByHand = "", false })
		t.emit("active", "the bot is no longer a singleton")
	case next == nil:
	case n.Active != "":
		t.activate(next, false, fmt.Sprintf("%s no longer does", n.Active))
	case t.oldestOfLevel0() == nil:
		t.activate(next, false, "no host was named yet")
	}
}

// spareTheClerk moves the bot off a clerk that has no deputies, so that one death does not take both.
func (t *tx) spareTheClerk(active *Bot) {
	n := t.Network
	free := !n.ActiveByHand && !active.Condition.KeepsData && active.Condition.Active && t.Jobs[active.Addr] == nil
	if active.Addr != n.Clerk || len(n.Settings.Deputies) > 0 || !free {
		return
	}
	ready := func(b *Bot) bool { return b != active && b.Healthy && b.Head == active.Head && t.Jobs[b.Addr] == nil }
	if next := t.bestHost(ready); next != nil {
		t.activate(next, false, "the clerk's host should not have it too")
	}
}

// reclaim is for a bot that has just joined, and of which the clerk has no record.
func (t *tx) reclaim(b *Bot) {
	n := t.Network
	if b.Condition.Active && b.Condition.KeepsData && n.Active != "" && !n.ActiveByHand &&
		t.at.Sub(n.Since) < reclaimWithin {
		t.activate(b, false, "it was running it, and has its data")
	}
}

// bestHost returns the singleton host that is fittest to run the bot, of those that are allowed, or nil.
func (s *State) bestHost(allowed func(*Bot) bool) (best *Bot) {
	for _, b := range s.Bots {
		if b.Condition.Singleton && allowed(b) && (best == nil || s.compareHosts(b, best) < 0) {
			best = b
		}
	}
	return best
}

func (s *State) compareHosts(a, b *Bot) int {
	flaws := func(b *Bot) (list []int) {
		c := b.Condition
		for _, has := range []bool{
			!c.Active, !b.Healthy, b.Parked() || s.barred(b.Home), b.Role == Clerk,
			b.Home != s.Network.Rollout.Target, c.Trouble != "", s.Jobs[b.Addr] != nil,
		} {
			if list = append(list, 0); has {
				list[len(list)-1] = 1
			}
		}
		return list
	}
	return cmp.Or(slices.Compare(flaws(a), flaws(b)), a.Since.Compare(b.Since), cmp.Compare(a.Addr, b.Addr))
}

// standsBy reports whether b's host keeps a singleton built, but does not run it.
func (s *State) standsBy(b *Bot) bool { return b.Condition.Singleton && b.Addr != s.Network.Active }

// activeFirst returns the active host if the waves are yet to come for it. A release can be judged only
// where it runs, so the standbys wait.
func (s *State) activeFirst() *Bot {
	if b := s.Bots[s.Network.Active]; b != nil && s.dueUpgrade(b) {
		return b
	}
	return nil
}
