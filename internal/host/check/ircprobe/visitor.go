package ircprobe

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/internal/base/retry"
)

const (
	// A visitor that has been asked nothing for this long leaves.
	maxIdle = 5 * time.Minute
	// maxHeard is how many lines after a question are kept.
	maxHeard = 500
)

// A Place is a channel on a server.
type Place struct {
	Server  string // HOST:PORT
	TLS     bool
	Channel string
}

// A visitor stays in a channel for as long as one copy of the bot runs and is checked.
type visitor struct {
	bot    Bot
	place  Place
	client *irc.Client
	used   retry.Bell

	turn     chan struct{} // held for a question, and guards outcomes
	outcomes map[Question]outcome

	mu   sync.Mutex
	seen view
}

// A view is what a visitor knows.
type view struct {
	connected, seated bool
	trouble           error  // why it is not in the channel, or cannot speak there
	unreached         error  // why a notice was not delivered
	nick              string // the bot's, folded; empty until it is known
	tenure            int    // goes up whenever nick ceases to be known
	joins             int
	kicked            time.Time
	heard             []line // since the last question
}

type line struct{ nick, text string }

type visit struct {
	bot   Bot
	place Place
}

// visitors outlive any one config, so that a reload makes no new connection.
var visitors = struct {
	sync.Mutex
	all map[visit]*visitor
}{all: map[visit]*visitor{}}

func visitorFor(bot Bot, place Place) *visitor {
	visitors.Lock()
	defer visitors.Unlock()
	v := visitors.all[visit{bot, place}]
	if v == nil {
		v = &visitor{
			bot: bot, place: place, used: retry.NewBell(),
			turn: make(chan struct{}, 1), outcomes: map[Question]outcome{},
		}
		v.client = irc.New(irc.Options{Login: irc.Login{
			Server: place.Server, TLS: place.TLS, Nick: fmt.Sprintf("bwaa%05d", rand.IntN(100_000)),
			Pace: irc.Pace{Burst: 5, Every: 2 * time.Second},
		}}, v.handle)
		v.client.SetChannels([]string{place.Channel})
		visitors.all[visit{bot, place}] = v
		go v.stay()
	}
	v.used.Ring()
	return v
}

func (v *visitor) stay() {
	ctx, leave := context.WithCancel(context.Background())
	defer leave()
	go func() { _ = v.client.Run(ctx) }() // it never gives up
	for needed := true; needed; {
		select {
		case <-v.used:
			if kicked := v.view().kicked; !kicked.IsZero() && time.Since(kicked) > maxIdle {
				needed = false // the next visitor joins again
			}
		case <-v.bot.Done():
			needed = false
		case <-time.After(maxIdle):
			needed = false
		}
	}
	visitors.Lock()
	defer visitors.Unlock()
	delete(visitors.all, visit{v.bot, v.place})
}

func (v *visitor) view() view {
	v.mu.Lock()
	defer v.mu.Unlock()
	w := v.seen
	w.heard = slices.Clip(w.heard)
	return w
}

// awaitSeat returns once the visitor is in the channel, or is known not to get there.
func (v *visitor) awaitSeat(ctx context.Context) error {
	for {
		switch w := v.view(); {
		case w.seated:
			return nil
		case w.trouble != nil:
			return w.trouble
		case retry.Sleep(ctx, look):
		case w.connected:
			return fmt.Errorf("was not let into %s in time", v.place.Channel)
		default:
			return fmt.Errorf("got no welcome from %s in time; see that its port and irc.tls are right", v.place.Server)
		}
	}
}

func (v *visitor) listenAnew() {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.seen.heard, v.seen.unreached = nil, nil; v.seen.seated {
		v.seen.trouble = nil
	}
}

// settle notes the bot's nick, unless it may have changed hands meanwhile.
func (v *visitor) settle(nick string, tenure int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.seen.tenure == tenure && slices.ContainsFunc(v.seen.heard, func(l line) bool { return l.nick == nick }) {
		v.seen.nick = nick
	}
}

func (v *visitor) handle(e irc.Event) {
	state := v.client.State()
	v.mu.Lock()
	defer v.mu.Unlock()
	w, why := &v.seen, clip.Line(e.Reason, 200)
	switch e.Kind {
	case irc.Ready:
		w.connected, w.trouble = true, nil
	case irc.Joined:
		w.seated, w.trouble = true, nil
	case irc.Refused:
		w.trouble = fmt.Errorf("could not join %s: %s", v.place.Channel, why)
	case irc.Kicked: // perhaps by the bot, whose words the reason then is
		*w = view{tenure: w.tenure + 1, kicked: time.Now(), trouble: fmt.Errorf("was kicked from %s", v.place.Channel)}
	case irc.Disconnected:
		trouble := fmt.Errorf("has no connection to %s: %s", v.place.Server, cmp.Or(why, "the bot has ended"))
		*w = view{tenure: w.tenure + 1, kicked: w.kicked, trouble: trouble}
	default:
		w.hear(e.Message, state, v.place.Channel)
	}
}

var formatting = lazy.Regexp(`\x03(\d\d?(,\d\d?)?)?|[\x02\x0f\x11\x16\x1d\x1e\x1f]`)

func (w *view) hear(m irc.Message, state irc.State, channel string) {
	from, to := state.Fold(m.Source.Nick()), state.Fold(m.Param(0))
	switch m.Verb {
	case "PRIVMSG", "NOTICE":
		_, user, _ := m.Source.Split() // a server has none
		if user != "" && len(w.heard) < maxHeard && (to == state.Fold(channel) || to == state.Fold(state.Self.Nick())) {
			w.heard = append(w.heard, line{from, formatting().ReplaceAllString(m.Text(), "")})
		}
	case "JOIN":
		w.joins++
	case "NICK":
		if from == w.nick {
			w.nick = to
		}
		w.heard = slices.Clone(w.heard)
		for i := range w.heard {
			if w.heard[i].nick == from {
				w.heard[i].nick = to
			}
		}
	case "QUIT", "PART":
		w.forget(from)
	case "KICK":
		w.forget(state.Fold(m.Param(1)))
	case "404", "477", "486", "531", "716": // a message was not delivered
		if why := clip.Line(m.Text(), 200); state.Fold(m.Param(1)) == state.Fold(channel) {
			w.trouble = fmt.Errorf("may not speak in %s: %s", channel, why)
		} else {
			w.unreached = fmt.Errorf("the server passes no notice on: %s", why)
		}
	}
}

// forget is for a nick that has left the channel. Another copy may take it next.
func (w *view) forget(nick string) {
	w.heard = slices.DeleteFunc(slices.Clone(w.heard), func(l line) bool { return l.nick == nick })
	if nick == w.nick {
		w.nick = ""
		w.tenure++
	}
}
