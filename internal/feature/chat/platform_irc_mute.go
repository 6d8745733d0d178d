package chat

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/irc"
)

// mutedFor is how long a muted bot goes without its turn, unless a change of mode frees it
// sooner. A server does not say when a mute ends; only another reply can find that out.
const mutedFor = 10 * time.Minute

func muteWarning(room string) string { return "chat-irc-muted-" + room }

// mute has the bot give up its turn in a room. It stays there, so that it can be given a voice.
func (i *ircPlatform) mute(room, reason string) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.names[room] == nil {
		return
	}
	i.bot.Health.Warn(muteWarning(room), "chat is muted in %s, and leaves its turn to the other bots: %s",
		room, clip.Line(reason, 200))
	if i.muted[room] == nil {
		i.muted[room] = time.AfterFunc(mutedFor, func() { i.retakeTurn(room) })
		i.bot.moved.Ring()
	}
}

// retakeTurn leaves the warning, since the bot may well be muted still.
func (i *ircPlatform) retakeTurn(room string) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if timer := i.muted[room]; timer != nil {
		timer.Stop()
		delete(i.muted, room)
		i.bot.moved.Ring()
	}
}

func (i *ircPlatform) unmute(room string) {
	i.retakeTurn(room)
	i.bot.Health.Clear(muteWarning(room))
}

// mayUnmute reports whether a MODE of a channel lifts a restriction, makes an exception to
// one, or gives this bot a rank.
func mayUnmute(state irc.State, m irc.Message) bool {
	namesSelf := slices.ContainsFunc(m.Params[min(2, len(m.Params)):], func(param string) bool {
		return state.Fold(param) == state.Fold(state.Self.Nick())
	})
	sign := '+'
	for _, mode := range m.Param(1) {
		switch {
		case mode == '+' || mode == '-':
			sign = mode
		case sign == '-' && strings.ContainsRune("mMRbq", mode),
			sign == '+' && (mode == 'e' || namesSelf && strings.ContainsRune("vhoaq", mode)):
			return true
		}
	}
	return false
}

// followedBy puts muted bots at the end of a lineup, with only the commands that no other offers.
func (l lineup) followedBy(muted lineup) lineup {
	speakers := l
	for _, c := range muted {
		c.words = maps.Clone(c.words)
		maps.DeleteFunc(c.words, func(word string, _ time.Duration) bool {
			return slices.ContainsFunc(speakers, func(other candidate) bool { return other.offers(word) })
		})
		l = append(l, c)
	}
	return l
}
