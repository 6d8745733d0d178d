package chat

import (
	"maps"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

// lastTurns is how many turns the last bot has before the first gets another.
const lastTurns = 10

// margin is the end of each turn, in which its bot keeps silent so that a reply that has
// just left reaches the next bot in time. It covers three lags: that between two bots'
// sight of the command, and the reply's way to the server and from it.
func margin(turn time.Duration) time.Duration { return turn / 2 }

// nextTurn returns the first time, from now on, at which the bot in that place may speak,
// if the turns of so many bots began at start. They go round for as long as nobody
// answers, since the last bot may be dead without anyone knowing.
func nextTurn(start, now time.Time, place, bots int, turn time.Duration) time.Time {
	opens := start.Add(time.Duration(place) * turn)
	if bots == 1 || !now.After(opens) {
		return later(opens, now)
	}
	length, round := turn, time.Duration(bots-1+lastTurns)*turn
	if place == bots-1 {
		length *= lastTurns
	}
	if into := now.Sub(opens) % round; into >= length-margin(turn) {
		return now.Add(round - into)
	}
	return now
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// A candidate is a live bot in a room.
type candidate struct {
	listing
	identity string // on the platform
	words    commandSet
}

// newsWord stands for an announcement, which any bot can make.
const newsWord = ""

func (s candidate) offers(word string) bool {
	_, ok := s.words[word]
	return ok || word == newsWord
}

// A lineup is the candidates of one room, first to last.
type lineup []candidate

func (l lineup) equal(other lineup) bool {
	return slices.EqualFunc(l, other, func(a, b candidate) bool {
		return a.listing == b.listing && a.identity == b.identity && maps.Equal(a.words, b.words)
	})
}

// place returns where a bot stands among those that offer a command, or -1, and how many they are.
func (l lineup) place(addr netcache.Addr, word string) (place, bots int) {
	place = -1
	for _, s := range l {
		if s.offers(word) {
			if s.addr == addr {
				place = bots
			}
			bots++
		}
	}
	return place, bots
}

// A room is a channel, as one bot sees it.
type room struct {
	lineup  lineup
	absent  []netcache.Addr // bots that the server itself has seen leave
	changed time.Time
	past    []pastLineup // that other bots may still be going by
}

type pastLineup struct {
	lineup
	until time.Time
}

// leads reports whether no other bot can take itself for the first for a command that
// comes now. That is so if in every lineup since the given time, this one is behind only
// bots that cannot have seen the command.
func (r *room) leads(self netcache.Addr, word string, since time.Time) bool {
	for _, past := range r.past {
		if past.until.Before(since) {
			continue
		}
		couldAnswer := func(s candidate) bool { return s.offers(word) && !slices.Contains(r.absent, s.addr) }
		i := slices.IndexFunc(past.lineup, couldAnswer)
		if i < 0 || past.lineup[i].addr != self {
			return false
		}
	}
	place, _ := r.lineup.place(self, word)
	return place == 0
}
