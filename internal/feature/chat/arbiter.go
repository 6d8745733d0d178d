package chat

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

// Limits on what a bot holds.
const (
	maxPending   = 1024
	maxPerSender = 256
	maxRunning   = 16
	maxAge       = 10 * time.Minute // of a command that nobody has answered
	maxSettled   = 8192             // answers that are remembered
)

// A request is a command, or a piece of news, that one bot should put an answer to.
type request struct {
	room      string // whose hierarchy counts
	aside     string // the thread or conversation of that room in which it was said, if any
	word      string // the command with its prefix
	args      string
	sender    string
	id        uint64 // of its message, on Discord
	mark      mark
	unique    bool          // no other message has its mark
	private   bool          // no other bot sees it
	exclusive time.Duration // the timeout of a command that only one bot may run; otherwise 0
	contested bool          // another bot may take itself for the first, unknown to this one
	missed    bool          // it was said while this bot was not connected
	sole      bool          // it was missed, and no other bot has the command
	age       time.Duration // by how much it is known to have come late
}

// channel returns where the reply goes.
func (r request) channel() string { return cmp.Or(r.aside, r.room) }

type stage int

const (
	waiting stage = iota
	running
	ready
)

// A pending request has no answer in the room yet.
type pending struct {
	request
	seen    time.Time
	late    bool // this bot cannot tell when the others' turns are
	prompt  bool // this bot was first beyond doubt when it came
	owned   bool // it is exclusive, and this bot's to run
	resumed bool // it has been held
	hold    hold
	stage   stage
	reply   reply
}

type roomMark struct {
	room string
	mark mark
}

// An arbiter decides when one bot may run and answer each command. Bots exchange nothing
// for this: each works out the same turns from the same hierarchy. It does no I/O and no
// locking, and reads no clock.
type arbiter struct {
	self    netcache.Addr
	turn    time.Duration
	rooms   map[string]*room
	pending []*pending // oldest first
	running int

	// An answer may overtake its command, and a command may come again.
	settled map[roomMark]bool // false for a reply of this bot's that it has not seen arrive
	history []roomMark        // the same, oldest first

	awake      time.Time // when the process last ran
	stalled    time.Time // when its last stall began
	doubtUntil time.Time // until then it is catching up on what it missed
}

func newArbiter(self netcache.Addr, turn time.Duration) *arbiter {
	return &arbiter{self: self, turn: turn, rooms: map[string]*room{}, settled: map[roomMark]bool{}}
}

// pulse is how often tick must be called.
func (a *arbiter) pulse() time.Duration { return a.turn / 8 }

// tick notices that the process has been stalled. What it reads next is then older than it
// seems, and the answers to it are further down the same socket.
func (a *arbiter) tick(now time.Time) {
	if !a.awake.IsZero() && now.Sub(a.awake) > a.turn/3 {
		if now.After(a.doubtUntil) {
			a.stalled = a.awake
		}
		a.doubtUntil = now.Add(a.turn)
	}
	a.awake = now
}

// setLineup sets who is in a room. Bots learn of a change at different moments, so after one
// they let the margin pass, and begin the turns of what is still pending anew.
func (a *arbiter) setLineup(now time.Time, name string, bots lineup, absent []netcache.Addr) {
	a.tick(now)
	r := a.rooms[name]
	if r == nil {
		r = &room{}
		a.rooms[name] = r
	}
	if r.absent = absent; r.lineup.equal(bots) {
		return
	}
	r.past = slices.DeleteFunc(r.past, func(p pastLineup) bool { return now.Sub(p.until) > margin(a.turn) })
	r.past, r.lineup, r.changed = append(r.past, pastLineup{r.lineup, now}), bots, now
	for _, p := range a.pending {
		if p.room == name {
			p.prompt, p.late = false, p.late || now.Before(a.doubtUntil)
		}
	}
}

// leave forgets a room, since the bot would not see the answers there. Commands that are held
// stay, as they wait for a record of those answers.
func (a *arbiter) leave(name string) {
	delete(a.rooms, name)
	a.pending = slices.DeleteFunc(a.pending, func(p *pending) bool { return p.room == name && p.hold == notHeld })
}

var errBusy = errors.New("too many commands are waiting for their answers")

// hear takes in a request, unless it is no business of this bot's.
func (a *arbiter) hear(now time.Time, req request) error {
	a.tick(now)
	r := a.rooms[req.room]
	_, settled := a.settled[roomMark{req.room, req.mark}]
	if r == nil && !req.private && !req.missed || req.unique && settled {
		return nil
	}
	fromSender := 0
	for _, other := range a.pending {
		if req.unique && other.mark == req.mark && other.room == req.room {
			return nil
		}
		if other.sender == req.sender {
			fromSender++
		}
	}
	if len(a.pending) >= maxPending || fromSender >= maxPerSender {
		return errBusy
	}
	doubt := now.Before(a.doubtUntil)
	if doubt {
		req.age = max(req.age, now.Sub(a.stalled))
	}
	p := &pending{request: req, seen: now, late: doubt || req.age > a.turn/4}
	if req.missed {
		p.hold, p.late = forReplay, true
	} else if !req.private {
		p.prompt = r.leads(a.self, req.word, now.Add(-margin(a.turn)))
		for _, s := range r.lineup {
			p.exclusive = max(p.exclusive, s.words[req.word])
		}
		p.owned = p.prompt && p.exclusive > 0 && !req.contested
	}
	a.pending = append(a.pending, p)
	return nil
}

// answered takes in a reply. Of several requests with its mark, it settles the oldest.
func (a *arbiter) answered(name string, m mark) { a.settle(name, m, true) }

func (a *arbiter) settle(name string, m mark, seen bool) {
	if i := slices.IndexFunc(a.pending, func(p *pending) bool { return p.room == name && m.answers(p.mark) }); i >= 0 {
		m = a.pending[i].mark
		a.pending = slices.Delete(a.pending, i, i+1)
	}
	key := roomMark{name, m}
	if _, known := a.settled[key]; !known {
		a.history = append(a.history, key)
	}
	a.settled[key] = seen
	if len(a.history) > maxSettled {
		delete(a.settled, a.history[0])
		a.history = a.history[1:]
	}
}
