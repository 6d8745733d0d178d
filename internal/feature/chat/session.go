package chat

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/feature/announce"
	"github.com/bwaa-net/bwaa/netcache"
)

// A session is one bot on one platform: it carries out what its arbiter decides.
type session struct {
	bot      *Bot
	name     string
	platform platform
	inTouch  func() bool // with the clerk
	life     context.Context
	tasks    sync.WaitGroup

	mu       sync.Mutex
	arbiter  *arbiter
	roster   roster
	words    map[netcache.Addr]commandSet
	news     map[string]time.Time  // the rooms that get announcements, and since when
	cutOff   map[listing]time.Time // when a bot that the network has given up on last answered
	lastSeen []string              // the bots' identities when the connection was lost
	speaking map[string]bool
	lag      lagGauge
	alarm    *time.Timer
}

func newSession(life context.Context, b *Bot, name string, p platform) *session {
	f := &session{bot: b, name: name, platform: p, inTouch: b.Node.InTouch, life: life,
		arbiter: newArbiter(b.Node.Addr(), b.chat.Turn),
		news:    map[string]time.Time{}, cutOff: map[listing]time.Time{}, speaking: map[string]bool{}}
	f.alarm = time.AfterFunc(maxAge, func() { f.do(func(time.Time) {}) })
	return f
}

func (f *session) run() {
	f.tasks.Go(func() { f.platform.run(f.life, f) })
	for pulse := time.Duration(0); retry.Sleep(f.life, pulse); {
		f.mu.Lock()
		now := time.Now()
		f.arbiter.tick(now)
		f.forgetCutOff(now)
		pulse = f.arbiter.pulse()
		f.mu.Unlock()
	}
	f.do(func(time.Time) { f.alarm.Stop() }) // after which no task starts
	f.tasks.Wait()
}

// do makes a change, and then starts whatever is due.
func (f *session) do(change func(now time.Time)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := time.Now()
	if change(now); f.life.Err() != nil {
		return
	}
	todo := f.arbiter.due(now)
	for _, p := range todo.run {
		c := call{p.request, f.name, f.lineup(p.room)}
		f.tasks.Go(func() {
			r := f.bot.answer(f.life, c)
			f.do(func(time.Time) { f.arbiter.finish(p, r) })
		})
	}
	for _, room := range todo.speak {
		if !f.speaking[room] {
			f.speaking[room] = true
			f.tasks.Go(func() { f.speak(room) })
		}
	}
	if !todo.next.IsZero() {
		f.alarm.Reset(todo.next.Sub(now))
	}
}

// speak sends one reply to a room.
func (f *session) speak(room string) {
	var p *pending
	err := f.platform.say(f.life, room, func() *pending {
		f.mu.Lock()
		defer f.mu.Unlock()
		p = f.arbiter.take(time.Now(), room)
		return p
	})
	if f.life.Err() == nil && (p != nil || err != nil) {
		f.bot.Health.Set("chat-reply-"+f.name, "cannot reply in "+room, err)
	}
	if p != nil && errors.Is(err, errTryAgain) {
		f.do(func(time.Time) { f.arbiter.restore(p) })
	}
	if err != nil {
		retry.Sleep(f.life, f.bot.chat.Turn)
	}
	f.do(func(time.Time) { delete(f.speaking, room) })
}

// hear takes in a message, which may be a reply, a command, or neither.
func (f *session) hear(m message) {
	f.mu.Lock()
	if !m.stamp.IsZero() && !m.missed {
		m.age = f.lag.age(time.Now(), m.stamp)
	}
	f.mu.Unlock()
	if answer, marked := readMark(m.texts...); marked && m.missed {
		f.recall(m)
		return
	} else if marked {
		f.do(func(now time.Time) { f.hearReply(now, m, answer) })
		return
	}
	m.word = m.texts[0]
	if i := strings.IndexFunc(m.word, unicode.IsSpace); i >= 0 {
		m.word, m.args = m.word[:i], strings.TrimSpace(m.word[i:])
	}
	if m.word = strings.ToLower(m.word); m.bot || f.bot.commands[m.word] == nil {
		return
	}
	m.exclusive = f.bot.commands[m.word].exclusive
	f.do(func(now time.Time) {
		if !slices.ContainsFunc(f.roster, f.wrote(m)) {
			m.contested = f.contested(m.request)
			if m.missed {
				f.weighMissed(&m.request)
			}
			f.admit(now, m.request)
		}
	})
}

// weighMissed finds out whether another bot may have run a command while this one was away.
func (f *session) weighMissed(req *request) {
	req.sole = f.inTouch() // or else there may be a bot that this one has not heard of
	for addr, words := range f.words {
		if timeout, offers := words[req.word]; offers && addr != f.arbiter.self {
			req.sole, req.exclusive = false, max(req.exclusive, timeout)
		}
	}
}

func (f *session) wrote(m message) func(member) bool {
	return func(b member) bool { return m.author != "" && f.platform.identity(b.presence) == m.author }
}

func (f *session) admit(now time.Time, req request) {
	if err := f.arbiter.hear(now, req); err != nil {
		f.bot.dropped.Do(func() {
			f.bot.Log.Warn("a chat command is dropped", "command", req.word, "room", req.room, "reason", err)
		})
	}
}

func (f *session) hearReply(now time.Time, m message, answer mark) {
	wrote := f.wrote(m)
	place, _ := f.lineup(m.room).place(f.arbiter.self, newsWord)
	i := slices.IndexFunc(f.roster, wrote)
	// A bot that has no place yet may not know all the others either.
	if i >= 0 || place < 0 && !m.private {
		f.arbiter.answered(m.room, answer)
	}
	if i >= 0 && !slices.ContainsFunc(f.roster, func(b member) bool { return b.listed && wrote(b) }) {
		f.cutOff[f.roster[i].listing] = now
		f.updateLineups(now)
	}
}

// announce has the bots in each room tell of events, by the same turns as for a command.
func (f *session) announce(events []announce.Event) {
	f.do(func(now time.Time) {
		for room, since := range f.news {
			for _, e := range events {
				if e.At.After(since) { // or else it may have been told before this bot was there to hear
					f.admit(now, request{room: room, word: newsWord, args: e.Text, mark: markOf(e.ID), unique: true})
				}
			}
		}
	})
}
