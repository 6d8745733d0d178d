package chat

import (
	"container/heap"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

var seed = flag.Uint64("seed", 1, "of the simulation")

const (
	simTurn = time.Second
	// lagBound is the one that docs/chat.md states.
	lagBound   = simTurn / 6
	simTimeout = 3 * time.Second
	failAfter  = 3 * time.Second
)

func TestSimulationWithinTheBound(t *testing.T) {
	t.Parallel()
	for _, platform := range []string{"irc", "discord"} {
		got := simulate(platform, 50_000, lagBound)
		t.Logf("%s: %+v", platform, got)
		if got.doubled+got.missing+got.ranTwice > 0 || got.kills == 0 || got.freezes == 0 || got.steppedIn == 0 {
			t.Errorf("%s with seed %d: %+v", platform, *seed, got)
		}
	}
}

func TestSimulationBeyondTheBound(t *testing.T) {
	t.Parallel()
	for _, platform := range []string{"irc", "discord"} {
		var got outcome
		for _, lag := range []time.Duration{simTurn / 3, simTurn / 2, simTurn, 2 * simTurn} {
			got = simulate(platform, 2000, lag)
			t.Logf("%s, lag up to %v: %+v", platform, lag, got)
		}
		if got.doubled == 0 {
			t.Errorf("%s: a lag of two turns should cause double replies; does the simulation see them?", platform)
		}
	}
}

type outcome struct {
	commands, doubled, missing, steppedIn int
	exclusive, ranTwice, neverRan         int
	kills, freezes                        int
}

// A sim is four real arbiters, a server that puts all messages in one order, and a clerk.
// On "irc" the server shows who has quit, and lines repeat and have no IDs. On "discord" it
// does not, and all IDs are the same modulo 256. Neither has timestamps to help.
type sim struct {
	outcome
	irc    bool
	lag    time.Duration
	rand   *rand.Rand
	now    time.Time
	queue  timeline
	bots   []*simBot
	listed [4]int64 // each bot's listing, or 0
	inRoom [4]bool
	owed   map[mark]int
	runs   map[mark]int
}

type simBot struct {
	index           int
	arbiter         *arbiter // nil while it is dead
	listed          [4]int64
	inRoom          [4]bool
	frozen          bool
	backlog         []func()
	up, down, cache time.Time // the last delivery on each link, which keeps its order
	alarm, paced    time.Time
}

type simEvent struct {
	at time.Time
	do func()
}

type timeline []*simEvent

func (q timeline) Len() int           { return len(q) }
func (q timeline) Less(i, j int) bool { return q[i].at.Before(q[j].at) }
func (q timeline) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *timeline) Push(e any)        { *q = append(*q, e.(*simEvent)) }
func (q *timeline) Pop() (e any) {
	e, *q = (*q)[len(*q)-1], (*q)[:len(*q)-1]
	return e
}

func (s *sim) after(d time.Duration, do func()) { heap.Push(&s.queue, &simEvent{s.now.Add(d), do}) }

func (s *sim) upTo(d time.Duration) time.Duration { return time.Duration(s.rand.Int64N(int64(d))) }

// carry delivers over a link. Half of all lags are at one extreme or the other.
func (s *sim) carry(link *time.Time, do func()) {
	lag := [...]time.Duration{0, s.lag - time.Microsecond, s.upTo(s.lag), s.upTo(s.lag)}[s.rand.IntN(4)]
	*link = later(link.Add(1), s.now.Add(lag))
	s.after(link.Sub(s.now), do)
}

// on returns an event for a bot's present process, which a frozen one gets when it thaws.
func (s *sim) on(b *simBot, do func()) func() {
	process := b.arbiter
	var event func()
	event = func() {
		switch {
		case process == nil || b.arbiter != process:
		case b.frozen:
			b.backlog = append(b.backlog, event)
		default:
			do()
			s.act(b)
		}
	}
	return event
}

func simulate(platform string, commands int, lag time.Duration) outcome {
	s := &sim{
		irc: platform == "irc", lag: lag, rand: rand.New(rand.NewPCG(*seed, 0)),
		now: time.Unix(1e9, 0), owed: map[mark]int{}, runs: map[mark]int{},
	}
	for i := range 4 {
		s.bots = append(s.bots, &simBot{index: i})
		s.start(s.bots[i])
	}
	var end time.Time
	var user, trouble, pulse func()
	user = func() {
		if s.command(); s.commands < commands {
			s.after(s.upTo(300*time.Millisecond), user)
		} else {
			end = s.now.Add(maxAge)
		}
	}
	trouble = func() {
		if end.IsZero() {
			s.after(s.trouble()+5*time.Second+s.upTo(30*time.Second), trouble)
		}
	}
	pulse = func() {
		for _, b := range s.bots {
			if b.arbiter != nil && !b.frozen {
				b.arbiter.tick(s.now)
			}
		}
		s.after(simTurn/8, pulse)
	}
	s.after(5*time.Second, user)
	s.after(10*time.Second, trouble)
	for pulse(); end.IsZero() || s.now.Before(end); {
		e := heap.Pop(&s.queue).(*simEvent)
		s.now = e.at
		e.do()
	}
	for m, owed := range s.owed {
		s.missing += owed
		if runs, exclusive := s.runs[m]; exclusive && runs == 0 {
			s.neverRan++
		}
	}
	return s.outcome
}

func (s *sim) command() {
	s.commands++
	req := request{
		room: "#r", word: ".c", sender: strconv.Itoa(s.rand.IntN(20)), unique: !s.irc,
		mark: snowflakeMark(uint64(s.commands) << 8),
	}
	switch {
	case s.rand.IntN(50) == 0:
		req.word, req.exclusive, s.runs[req.mark] = ".x", simTimeout, 0
		s.exclusive++
	case s.irc:
		req.mark = markOf(req.sender, strconv.Itoa(s.rand.IntN(10)))
	}
	s.owed[req.mark]++
	for _, b := range s.bots {
		s.carry(&b.down, s.on(b, func() { _ = b.arbiter.hear(s.now, req) }))
	}
}

// act is what session.do does, with a pace of 20 lines a second.
func (s *sim) act(b *simBot) {
	todo := b.arbiter.due(s.now)
	for _, p := range todo.run {
		if p.exclusive > 0 {
			if s.runs[p.mark]++; s.runs[p.mark] > 1 {
				s.ranTwice++
			}
		}
		takes := s.upTo(50 * time.Millisecond)
		if s.rand.IntN(10) == 0 {
			takes = s.upTo(3 * simTurn)
		}
		s.after(takes, s.on(b, func() { b.arbiter.finish(p, reply{}) }))
	}
	if len(todo.speak) > 0 {
		if !s.now.Before(b.paced) {
			s.reply(b, b.arbiter.take(s.now, "#r"))
			b.paced = s.now.Add(50 * time.Millisecond)
		}
		if todo.next.IsZero() || b.paced.Before(todo.next) {
			todo.next = b.paced
		}
	}
	if !todo.next.IsZero() && (!b.alarm.After(s.now) || todo.next.Before(b.alarm)) {
		b.alarm = todo.next
		s.after(todo.next.Sub(s.now), s.on(b, func() {}))
	}
}

func (s *sim) reply(from *simBot, p *pending) {
	if !p.prompt {
		s.steppedIn++
	}
	s.carry(&from.up, func() {
		if s.owed[p.mark] == 0 {
			s.doubled++
		} else {
			s.owed[p.mark]--
		}
		for _, b := range s.bots {
			if b != from {
				s.carry(&b.down, s.on(b, func() { b.arbiter.answered("#r", p.mark) }))
			}
		}
	})
}

// trouble kills or freezes one or two bots, and returns when they will all be back.
func (s *sim) trouble() (longest time.Duration) {
	for _, i := range s.rand.Perm(4)[:1+s.rand.IntN(2)] {
		b, from, lasts := s.bots[i], s.upTo(2*time.Second), s.upTo(12*time.Second)
		if s.rand.IntN(2) == 0 {
			lasts += 2 * failAfter
			s.after(from, func() { s.kill(b, lasts) })
		} else {
			lasts += simTurn / 2 // a shorter stall goes unnoticed, and so is lag
			s.after(from, func() { s.freeze(b, lasts) })
		}
		longest = max(longest, from+lasts)
	}
	return longest
}

func (s *sim) kill(b *simBot, lasts time.Duration) {
	s.kills++
	b.arbiter = nil
	s.carry(&b.up, func() { s.setInRoom(b, false) })
	s.after(s.upTo([]time.Duration{time.Millisecond, failAfter}[s.rand.IntN(2)]), func() { s.setListed(b, 0) })
	s.after(lasts, func() { s.start(b) })
}

func (s *sim) freeze(b *simBot, lasts time.Duration) {
	s.freezes++
	b.frozen = true
	if lasts > failAfter {
		s.after(failAfter, func() { s.setListed(b, 0) })
	}
	s.after(lasts, func() {
		backlog := b.backlog
		b.frozen, b.backlog = false, nil
		for _, event := range backlog {
			event()
		}
		if lasts > failAfter {
			s.after(s.upTo(simTurn), func() { s.setListed(b, s.now.UnixNano()) })
		}
	})
}

func (s *sim) start(b *simBot) {
	b.arbiter, b.listed, b.inRoom, b.alarm = newArbiter(simAddr(b.index), simTurn), s.listed, [4]bool{}, time.Time{}
	s.setInRoom(b, true)
	s.after(s.upTo(simTurn), func() { s.setListed(b, s.now.UnixNano()) })
}

func (s *sim) setListed(who *simBot, listing int64) {
	if who.index == 0 && listing == 0 {
		return // the clerk is never unlisted
	}
	s.listed[who.index] = listing
	listed := s.listed
	for _, b := range s.bots {
		s.carry(&b.cache, s.on(b, func() { b.listed = listed; s.setLineup(b) }))
	}
}

func (s *sim) setInRoom(who *simBot, in bool) {
	s.inRoom[who.index] = in
	inRoom := s.inRoom
	for _, b := range s.bots {
		s.carry(&b.down, s.on(b, func() { b.inRoom = inRoom; s.setLineup(b) }))
	}
}

func simAddr(i int) netcache.Addr { return netcache.Addr(fmt.Sprint("bot", i)) }

var simWords = commandSet{".c": 0, ".x": simTimeout}

func (s *sim) setLineup(b *simBot) {
	if !slices.Contains(b.inRoom[:], true) {
		return // it has not joined yet
	}
	var bots lineup
	var gone []netcache.Addr
	for i, since := range b.listed {
		if s.irc && !b.inRoom[i] {
			gone = append(gone, simAddr(i))
		} else if since != 0 {
			bots = append(bots, candidate{listing: listing{simAddr(i), since}, words: simWords})
		}
	}
	b.arbiter.setLineup(s.now, "#r", bots, gone)
}
