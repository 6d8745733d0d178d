package chat

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

const ms = time.Millisecond

// A stand is one bot's arbiter in a room that has long had the bots a, b and c.
type stand struct {
	*arbiter
	t    *testing.T
	zero time.Time
	now  time.Duration
}

func bots(names string) (l lineup) {
	for _, name := range names {
		l = append(l, candidate{
			listing: listing{addr: netcache.Addr(name)}, words: commandSet{".c": 0, ".x": 5 * time.Second},
		})
	}
	return l
}

func newStand(t *testing.T, self netcache.Addr) *stand {
	s := &stand{arbiter: newArbiter(self, time.Second), t: t, zero: time.Unix(1e9, 0), now: -time.Second}
	s.setLineup(s.time(), "#r", bots("abc"), nil)
	s.pass(time.Second)
	return s
}

func (s *stand) time() time.Time { return s.zero.Add(s.now) }

func (s *stand) pass(d time.Duration) {
	for end := s.now + d; s.now < end; s.tick(s.time()) {
		s.now += ms
	}
}

func (s *stand) command(word string) request {
	req := request{room: "#r", word: word, mark: markOf(word)}
	testenv.OK(s.t, s.hear(s.time(), req))
	return req
}

// expect lets a minute pass at most, in which a run takes the given time, and checks when
// the next reply leaves. A negative time means never.
func (s *stand) expect(takes, want time.Duration) (runs int) {
	s.t.Helper()
	got, done := time.Duration(-1), map[time.Duration][]*pending{}
	for end := s.now + time.Minute; s.now < end && got < 0; s.pass(ms) {
		run := s.due(s.time()).run
		runs, done[s.now+takes] = runs+len(run), run
		for _, p := range done[s.now] {
			s.finish(p, reply{})
		}
		if s.take(s.time(), "#r") != nil {
			got = s.now
		}
	}
	if got != want {
		s.t.Errorf("%s replies at %v, want %v", s.self, got, want)
	}
	return runs
}

func TestWhenEachBotReplies(t *testing.T) {
	for name, c := range map[string]struct {
		self        netcache.Addr
		takes, want time.Duration
	}{
		"the first at once":                         {"a", 0, 0},
		"the second after one turn":                 {"b", 0, time.Second},
		"the third after two":                       {"c", 0, 2 * time.Second},
		"the last however late":                     {"c", 30 * time.Second, 32 * time.Second},
		"a slow first only if nobody else has":      {"a", 600 * ms, 12 * time.Second},
		"a bot that is not in the hierarchy, never": {"d", 0, -1},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStand(t, c.self)
			s.command(".c")
			s.expect(c.takes, c.want)
		})
	}
}

func TestTheSameLineTwiceWaitsForTwoReplies(t *testing.T) {
	s := newStand(t, "b")
	s.command(".c")
	s.pass(100 * ms)
	s.answered("#r", s.command(".c").mark)
	s.expect(0, 1100*ms)
	s.expect(0, -1)
}

func TestTheHashTellsCollidingIDsApart(t *testing.T) {
	s := newStand(t, "b")
	first, second := snowflakeMark(7), snowflakeMark(7+256)
	testenv.OK(t, s.hear(s.time(), request{room: "#r", word: ".c", mark: first, unique: true}))
	s.answered("#r", second) // it has overtaken its command
	testenv.OK(t, s.hear(s.time(), request{room: "#r", word: ".c", mark: second, unique: true}))
	if len(s.pending) != 1 || s.pending[0].mark != first {
		t.Fatalf("pending: %+v", s.pending)
	}
	s.answered("#r", mark{short: 7})
	s.expect(0, -1)
}

func TestABotThatIsKnownToBeGoneCostsNoDelay(t *testing.T) {
	s := newStand(t, "b")
	s.setLineup(s.time(), "#r", bots("bc"), []netcache.Addr{"a"})
	s.command(".c")
	s.expect(0, 0)

	s = newStand(t, "b") // only the clerk says so, and its news may be ahead of the room's
	s.setLineup(s.time(), "#r", bots("bc"), nil)
	s.command(".c")
	s.expect(0, 500*ms)
	s.command(".c")
	s.expect(0, s.now)
}

func TestASlowFirstBotAnswersOnceTheOthersAreGone(t *testing.T) {
	s := newStand(t, "a")
	s.command(".c")
	p := s.due(s.time()).run[0]
	s.pass(3 * time.Second)
	s.finish(p, reply{})
	s.setLineup(s.time(), "#r", bots("a"), nil)
	s.expect(0, 3500*ms)
}

func TestAfterAStallOnlyTheLastBotAnswersWhatHadPiledUp(t *testing.T) {
	for self, want := range map[netcache.Addr]time.Duration{"a": -1, "c": 4 * time.Second} {
		s := newStand(t, self)
		s.now += 2 * time.Second
		s.command(".c")
		s.expect(0, want)
	}
}

func TestAnExclusiveCommandNeverRunsOnASecondBot(t *testing.T) {
	first, second := newStand(t, "a"), newStand(t, "b")
	first.command(".x")
	second.command(".x")
	second.setLineup(second.time(), "#r", bots("bc"), []netcache.Addr{"a"})
	if a, b := first.expect(4*time.Second, 4*time.Second), second.expect(0, 7*time.Second); a != 1 || b != 0 {
		t.Errorf("it ran %d and %d times", a, b)
	}
}

func TestAReplyThatWasTurnedDownIsSentAgainOnlyIfNoOtherHasCome(t *testing.T) {
	for overtaken, want := range map[bool]time.Duration{false: 12 * time.Second, true: -1} {
		s := newStand(t, "a")
		req := s.command(".c")
		s.finish(s.due(s.time()).run[0], reply{})
		p := s.take(s.time(), "#r")
		if s.pass(2 * time.Second); overtaken {
			s.answered("#r", req.mark)
		}
		s.restore(p)
		s.expect(0, want)
	}
}

// A room in which every bot is to be found in the same way.
type uniformRoom struct {
	platform
	where location
}

func (r uniformRoom) locate(*presence, string) location { return r.where }

func TestOnlyOneSideOfACutRunsAnExclusiveCommand(t *testing.T) {
	for name, c := range map[string]struct {
		where           location
		nick            irc.Source // of the first bot
		listed, inTouch bool
		runs            int
	}{
		"on IRC, the unlisted first bot is still there": {present, "z", false, true, 0},
		"on IRC, it has left":                           {absent, "z", false, true, 1},
		"on IRC, its nick is now this bot's":            {present, "A!old@host", false, true, 1},
		"on IRC, the clerk is away":                     {present, "z", true, false, 1},
		"on Discord, the first bot is unlisted":         {claimed, "", false, true, 1},
		"on Discord, this bot is the one cut off":       {claimed, "", true, false, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s, words := newStand(t, "a"), commandSet{".x": 5 * time.Second}
			bot := func(addr netcache.Addr, self irc.Source, listed bool) member {
				return member{
					listing: listing{addr: addr}, presence: &presence{IRC: ircPresence{Self: self}}, listed: listed,
				}
			}
			f := &session{arbiter: s.arbiter, platform: uniformRoom{where: c.where},
				inTouch: func() bool { return c.inTouch },
				words:   map[netcache.Addr]commandSet{"a": words, "z": words},
				roster:  roster{bot("z", c.nick, c.listed), bot("a", "a", true)}}
			req := request{room: "#r", word: ".x"}
			req.contested = f.contested(req)
			testenv.OK(t, s.hear(s.time(), req))
			if runs := len(s.due(s.time()).run); runs != c.runs {
				t.Errorf("it runs %d times", runs)
			}
		})
	}
}

func TestOneSenderCannotFillTheQueue(t *testing.T) {
	s := newStand(t, "b")
	for range maxPerSender {
		s.command(".c")
	}
	if err := s.hear(s.time(), request{room: "#r"}); !errors.Is(err, errBusy) {
		t.Errorf("one more gives %v", err)
	}
	testenv.OK(t, s.hear(s.time(), request{room: "#r", sender: "another"}))
}

func TestTimestampsShowLagWhateverTheServersClock(t *testing.T) {
	var g lagGauge
	var ages []time.Duration
	for i, lag := range []time.Duration{40 * ms, 20 * ms, 900 * ms, 25 * ms} {
		sent := time.Unix(1e9+int64(i), 0)
		ages = append(ages, g.age(sent.Add(lag), sent.Add(-time.Hour)))
	}
	if got := fmt.Sprint(ages); got != "[0s 0s 880ms 5ms]" {
		t.Error(got)
	}
}
