package chat

import (
	"slices"
	"time"
)

// A hold is why a command must wait although it may be this bot's turn: its reply may have come while
// the bot was not connected.
type hold int

const (
	notHeld    hold = iota
	forReplay       // until the server has sent what the bot missed
	forHistory      // the server will not, so until the room's history has been read
	inHistory       // which goes back as far as the command, and so would show a reply
)

// suspend leaves every room because the connection is lost, and holds the commands that a history
// could name. The first hold is forReplay where the server can resume, and else forHistory.
func (f *session) suspend(first hold) {
	identities := f.identities()
	f.do(func(time.Time) {
		if len(f.arbiter.rooms) > 0 {
			f.lastSeen = identities
		}
		clear(f.news)
		clear(f.arbiter.rooms)
		f.arbiter.pending = slices.DeleteFunc(f.arbiter.pending, func(p *pending) bool {
			return !p.private && (!p.unique || p.word == newsWord)
		})
		for _, p := range f.arbiter.pending {
			if p.hold == inHistory {
				p.hold = forHistory
			} else if p.hold == notHeld && !p.private {
				p.hold, p.late, p.prompt = first, true, false
			}
		}
	})
}

// doubtHeld is for when there will be no replay after all.
func (f *session) doubtHeld() {
	f.do(func(time.Time) {
		for _, p := range f.arbiter.pending {
			if p.hold == forReplay {
				p.hold = forHistory
			}
		}
	})
}

// doubted lists the commands that wait for a room's history, oldest first.
func (f *session) doubted(room string) (list []request) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, p := range f.arbiter.pending {
		if p.room == room && p.hold == forHistory {
			list = append(list, p.request)
		}
	}
	return list
}

// recall takes in a message from a room's history. A command in it is never taken as a new one.
func (f *session) recall(m message) {
	answer, marked := readMark(m.texts...)
	f.do(func(time.Time) {
		if marked && (slices.ContainsFunc(f.roster, f.wrote(m)) || slices.Contains(f.lastSeen, m.author)) {
			f.arbiter.answered(m.room, answer)
		}
		for _, p := range f.arbiter.pending {
			if p.hold == forHistory && p.room == m.room && p.mark == m.mark {
				p.hold = inHistory
			}
		}
	})
}

// releaseReplayed ends the wait for a replay.
func (f *session) releaseReplayed() {
	f.do(func(time.Time) {
		f.arbiter.pending = slices.DeleteFunc(f.arbiter.pending, func(p *pending) bool {
			return p.hold == forReplay && f.arbiter.rooms[p.room] == nil
		})
		for _, p := range f.arbiter.pending {
			if p.hold == forReplay {
				p.hold, p.resumed = notHeld, true
			}
		}
	})
}

// releaseRecalled ends the wait for a room's history. A command that was not in it is dropped, since
// its reply may not have been either.
func (f *session) releaseRecalled(room string) {
	f.do(func(time.Time) {
		f.arbiter.pending = slices.DeleteFunc(f.arbiter.pending, func(p *pending) bool {
			return p.room == room && p.hold == forHistory
		})
		for _, p := range f.arbiter.pending {
			if p.room == room && p.hold == inHistory {
				p.hold, p.resumed = notHeld, true
			}
		}
	})
}
