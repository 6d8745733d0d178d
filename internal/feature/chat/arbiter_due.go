package chat

import (
	"iter"
	"slices"
	"time"
)

// opens returns the first time, from now on, at which this bot may run or answer p. If
// there is none, only a change of hierarchy can bring one.
func (a *arbiter) opens(now time.Time, p *pending) (at time.Time, ok bool) {
	if p.private {
		return now, true
	}
	r := a.rooms[p.room]
	if r == nil || p.hold != notHeld {
		return at, false
	}
	if now = later(now, a.doubtUntil); a.owns(now, p) {
		return now, true
	}
	place, bots := r.lineup.place(a.self, p.word)
	start := later(p.seen.Add(a.headStart(p)), r.changed.Add(margin(a.turn)))
	switch {
	case place < 0:
		return at, false
	case p.resumed && place < bots-1: // the last may never have heard it, so this bot joins the second round
		return nextTurn(start.Add(time.Duration(bots-1+lastTurns)*a.turn), now, place, bots, a.turn), true
	case p.late:
		return later(now, start.Add(time.Duration(place)*a.turn)), place == bots-1
	case p.prompt && p.exclusive == 0 && now.Before(start):
		return now, true
	}
	return nextTurn(start, now, place, bots, a.turn), true
}

// headStart is the time for which an exclusive command is left to the bot that runs it.
// The turns begin after that, so that someone can at least say that no answer has come.
func (a *arbiter) headStart(p *pending) time.Duration {
	if p.exclusive == 0 {
		return 0
	}
	return p.exclusive + 2*a.turn
}

// owns reports whether p is an exclusive command that is now this bot's alone.
func (a *arbiter) owns(now time.Time, p *pending) bool {
	if p.sole {
		return true
	}
	came := p.seen.Add(-p.age - margin(a.turn)) // at the earliest
	// A bot that was away may have been replaced meanwhile.
	replaced := p.late && p.stage == waiting && a.rooms[p.room].changed.After(came)
	return p.owned && !replaced && now.Before(came.Add(a.headStart(p)))
}

// upcoming yields the requests that this bot may yet run or answer, and when. Requests that
// share a mark are answered in order, so that all bots agree on which of them a reply settles.
func (a *arbiter) upcoming(now time.Time) iter.Seq2[*pending, time.Time] {
	return func(yield func(*pending, time.Time) bool) {
		ahead := map[roomMark]bool{}
		for _, p := range a.pending {
			key := roomMark{p.room, p.mark}
			queued := p.stage == ready && ahead[key]
			if !p.unique {
				ahead[key] = true
			}
			if at, ok := a.opens(now, p); ok && !queued && p.stage != running && !yield(p, at) {
				return
			}
		}
	}
}

// A dueWork is what a bot should do now.
type dueWork struct {
	run   []*pending // each to be run, and passed to finish
	speak []string   // the channels for which take has a reply
	next  time.Time  // when to ask again if nothing happens; zero for never
}

func (a *arbiter) due(now time.Time) (todo dueWork) {
	a.tick(now)
	a.pending = slices.DeleteFunc(a.pending, func(p *pending) bool { return now.Sub(p.seen) > maxAge })
	for p, at := range a.upcoming(now) {
		switch {
		case at.After(now):
			if todo.next.IsZero() || at.Before(todo.next) {
				todo.next = at
			}
		case p.stage == waiting && p.exclusive > 0 && !p.private && !a.owns(now, p):
			const unknown = " has had no answer, and may or may not have run. It is never passed to a second bot."
			p.stage, p.reply = ready, reply{text: p.word + unknown}
			todo.next = now
		case p.stage == ready && !slices.Contains(todo.speak, p.channel()):
			todo.speak = append(todo.speak, p.channel())
		case p.stage == waiting && a.running < maxRunning:
			p.stage, todo.run = running, append(todo.run, p)
			a.running++
		}
	}
	return todo
}

// finish takes the result of a run, which may have been overtaken by another bot's.
func (a *arbiter) finish(p *pending, r reply) {
	p.stage, p.reply = ready, r
	a.running--
}

// take is the last check, made when a line can leave at once. It returns a request whose
// turn it still is and that still has no answer, and counts it as answered.
func (a *arbiter) take(now time.Time, channel string) *pending {
	a.tick(now)
	for p, at := range a.upcoming(now) {
		if p.channel() == channel && p.stage == ready && !at.After(now) {
			a.settle(p.room, p.mark, false)
			return p
		}
	}
	return nil
}

// restore undoes take, for a reply that the platform has turned down, unless another has
// come meanwhile.
func (a *arbiter) restore(p *pending) {
	away := !p.private && a.rooms[p.room] == nil
	if away {
		p.hold, p.late, p.prompt = forHistory, true, false
	}
	if (!away || p.id != 0) && !a.settled[roomMark{p.room, p.mark}] {
		bySeen := func(other *pending, seen time.Time) int { return other.seen.Compare(seen) }
		i, _ := slices.BinarySearchFunc(a.pending, p.seen, bySeen)
		a.pending = slices.Insert(a.pending, i, p)
	}
}
