package chat

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

// cutOffGrace is how long a bot keeps its place after it has answered, though the network has
// given up on it. Such a bot is cut off from the clerk but not from the room, and still
// goes by the old hierarchy; so the others do too.
const cutOffGrace = 10 * time.Minute

func (f *session) forgetCutOff(now time.Time) {
	before := len(f.cutOff)
	maps.DeleteFunc(f.cutOff, func(_ listing, heard time.Time) bool { return now.Sub(heard) > cutOffGrace })
	if len(f.cutOff) < before {
		f.updateLineups(now)
		f.alarm.Reset(0)
	}
}

func (f *session) setRoster(r roster) {
	words := make(map[netcache.Addr]commandSet, len(r))
	for _, m := range r {
		words[m.addr] = m.words()
	}
	f.do(func(now time.Time) {
		f.roster, f.words = r, words
		if turn := cmp.Or(r.turn(), f.bot.chat.Turn); turn != f.arbiter.turn {
			f.arbiter.turn, f.arbiter.awake = turn, now
		}
		f.updateLineups(now)
	})
}

// enter starts taking commands in a room, once the platform can say who is in it.
func (f *session) enter(room string, news bool) {
	f.do(func(now time.Time) {
		if _, had := f.news[room]; !news {
			delete(f.news, room)
		} else if !had {
			f.news[room] = now
		}
		f.setLineup(now, room)
	})
}

func (f *session) leave(room string) {
	f.do(func(time.Time) {
		delete(f.news, room)
		f.arbiter.leave(room)
	})
}

// refreshLineups is for when platform.locate may have new answers.
func (f *session) refreshLineups() { f.do(f.updateLineups) }

func (f *session) updateLineups(now time.Time) {
	for room := range f.arbiter.rooms {
		f.setLineup(now, room)
	}
}

func (f *session) setLineup(now time.Time, room string) {
	var bots, muted lineup
	var gone []netcache.Addr
	for _, m := range f.roster {
		identity := f.platform.identity(m.presence)
		_, cutOff := f.cutOff[m.listing]
		switch where := f.platform.locate(m.presence, room); {
		case where == absent:
			gone = append(gone, m.addr)
		case where == elsewhere || !m.listed && !cutOff:
		case m.addr == f.arbiter.self && identity != f.platform.self():
			// Until its record has caught up, the others would not know this bot's replies.
		case slices.Contains(m.IRC.Muted, room):
			muted = append(muted, candidate{m.listing, identity, f.words[m.addr]})
		default:
			bots = append(bots, candidate{m.listing, identity, f.words[m.addr]})
		}
	}
	f.arbiter.setLineup(now, room, bots.followedBy(muted), gone)
}

// contested reports whether this bot and another may go by different hierarchies for a
// command, because one of them is cut off from the clerk. Where the server shows who is
// there, the one that the clerk still lists holds back; elsewhere the one that is cut off.
func (f *session) contested(req request) bool {
	self := slices.IndexFunc(f.roster, func(m member) bool { return m.addr == f.arbiter.self })
	for i, m := range f.roster {
		if _, offers := f.words[m.addr][req.word]; !offers || i == self || self < 0 {
			continue
		}
		switch f.platform.locate(m.presence, req.room) {
		case present:
			if !m.listed && (i < self || m.hadRoleOf(f.roster[self])) && !slices.ContainsFunc(f.roster, m.lostNickTo) {
				return true
			}
		case claimed:
			if !f.inTouch() {
				return true
			}
		case elsewhere, absent:
		}
	}
	return false
}

// lineup is empty for a private conversation on IRC.
func (f *session) lineup(room string) lineup {
	if r := f.arbiter.rooms[room]; r != nil {
		return r.lineup
	}
	return nil
}

// identities lists the network's bots as the platform names them.
func (f *session) identities() (list []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, m := range f.roster {
		if identity := f.platform.identity(m.presence); identity != "" {
			list = append(list, identity)
		}
	}
	return list
}
