package chat

import (
	"context"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/netcache"
)

// maxNames is how many of a channel's users are kept track of.
const maxNames = 100_000

// ircPlatform is a bot's IRC connection. Rooms and nicks are kept folded.
type ircPlatform struct {
	bot     *Bot
	client  *irc.Client
	session *session

	mu    sync.Mutex
	names map[string]map[string]bool // who is in each channel that the bot is in
	muted map[string]*time.Timer     // the channels in which it has given up its turn, and the end of that
}

func newIRC(b *Bot, opts irc.Options) *ircPlatform {
	i := &ircPlatform{bot: b, names: map[string]map[string]bool{}, muted: map[string]*time.Timer{}}
	opts.Ahead = i.ahead
	opts.Playback = (&ircPlayback{platform: i}).read
	i.client = irc.New(opts, i.handle)
	i.client.SetKeys(b.chat.IRC.ChannelKeys())
	i.client.SetChannels(b.chat.IRC.ChannelNames())
	return i
}

// ahead counts the bots on this IP address that come before this one, and have yet to connect.
func (i *ircPlatform) ahead() (bots int) {
	ip := func(addr netcache.Addr) string {
		host, _, _ := net.SplitHostPort(string(addr)) // it is valid
		return host
	}
	var r roster
	self := i.bot.Node.Addr()
	i.bot.Node.View(func(s *netcache.State) { r = readRoster(s, nil) })
	for _, m := range r {
		if m.addr == self {
			break
		}
		if m.listed && m.IRC.Self == "" && ip(m.addr) == ip(self) {
			bots++
		}
	}
	return bots
}

func (i *ircPlatform) run(ctx context.Context, f *session) {
	i.session = f
	_ = i.client.Run(ctx) // it never gives up
}

func (i *ircPlatform) describe(p *presence) {
	if state := i.client.State(); strings.Contains(string(state.Self), "@") {
		i.mu.Lock()
		defer i.mu.Unlock()
		p.IRC = ircPresence{state.Network, state.Self, slices.Sorted(maps.Keys(i.muted))}
	}
}

func (i *ircPlatform) self() string { return string(i.client.State().Self) }

// identity is the whole of nick!user@host: a stranger can take a dead bot's nick.
func (i *ircPlatform) identity(p *presence) string { return string(p.IRC.Self) }

func (i *ircPlatform) locate(p *presence, room string) location {
	state := i.client.State()
	i.mu.Lock()
	defer i.mu.Unlock()
	if p.IRC.Network == state.Network && i.names[room][state.Fold(p.IRC.Self.Nick())] {
		return present
	}
	if state.Twitch && strings.HasSuffix(string(p.IRC.Self), ".twitch.tv") {
		return claimed // its list of names proves nobody absent
	}
	return absent
}

func (i *ircPlatform) handle(e irc.Event) {
	state, board := i.client.State(), i.bot.Health
	room := state.Fold(e.Channel)
	switch e.Kind {
	case irc.Ready:
		if e.Reason == "" {
			board.Clear("chat-irc")
		} else {
			board.Warn("chat-irc", "chat on %s: %s", i.bot.chat.IRC.Server, e.Reason)
		}
	case irc.Joined:
		board.Clear("chat-irc-" + e.Channel)
		i.edit(func() { i.names[room] = map[string]bool{} })
		i.bot.moved.Ring()
	case irc.Kicked, irc.Refused, irc.Parted:
		if e.Kind != irc.Parted {
			board.Warn("chat-irc-"+e.Channel, "chat is not in %s: %s", e.Channel, clip.Line(e.Reason, 200))
		}
		i.session.leave(room)
		i.unmute(room)
		i.edit(func() { delete(i.names, room) })
	case irc.Disconnected:
		i.session.suspend(forHistory)
		if e.Reason != "" {
			board.Warn("chat-irc", "chat is not connected to %s: %s", i.bot.chat.IRC.Server, clip.Line(e.Reason, 200))
		}
		for _, room := range slices.Collect(maps.Keys(i.names)) { // only this goroutine writes them
			i.session.leave(room)
			i.unmute(room)
		}
		i.edit(func() { clear(i.names) })
		i.bot.moved.Ring()
	case irc.Renamed:
		i.track(state, e.Message)
		i.session.refreshLineups()
		i.bot.moved.Ring()
	case irc.Heard:
		switch m := e.Message; m.Verb {
		case "PRIVMSG":
			i.hear(state, m)
		case "MODE":
			if mayUnmute(state, m) {
				i.unmute(state.Fold(m.Param(0)))
			}
		case irc.RplEndOfNames:
			if room := state.Fold(m.Param(1)); i.names[room] != nil {
				i.session.enter(room, true)
			}
		case irc.RplNames, "JOIN", "PART", "KICK", "QUIT", "NICK":
			i.track(state, m)
			i.session.refreshLineups()
		}
	case irc.Unknown:
		if channel, muted := e.Message.Muted(); muted {
			i.mute(state.Fold(channel), e.Message.Text())
		}
	}
}

func (i *ircPlatform) edit(change func()) {
	i.mu.Lock()
	defer i.mu.Unlock()
	change()
}

// track follows who comes and goes.
func (i *ircPlatform) track(state irc.State, m irc.Message) {
	i.mu.Lock()
	defer i.mu.Unlock()
	add := func(names map[string]bool, nick string) {
		if names != nil && nick != "" && len(names) < maxNames {
			names[state.Fold(nick)] = true
		}
	}
	who, names := state.Fold(m.Source.Nick()), i.names[state.Fold(m.Param(0))]
	switch m.Verb {
	case irc.RplNames:
		names = i.names[state.Fold(m.Param(len(m.Params)-2))]
		for name := range strings.FieldsSeq(m.Text()) {
			add(names, strings.TrimLeft(name, "~&@%+!"))
		}
	case "JOIN":
		add(names, who)
	case "PART":
		delete(names, who)
	case "KICK":
		delete(names, state.Fold(m.Param(1)))
	case "QUIT", "NICK":
		for _, names := range i.names {
			was := names[who]
			if delete(names, who); was && m.Verb == "NICK" {
				add(names, m.Param(0))
			}
		}
	}
}

func (i *ircPlatform) hear(state irc.State, m irc.Message) {
	heard := message{author: string(m.Source), texts: []string{m.Param(1)}}
	heard.room, heard.sender = state.Fold(m.Param(0)), m.Source.Nick()
	if heard.private = heard.room == state.Fold(state.Self.Nick()); heard.private {
		if heard.room = heard.sender; state.Shared && !i.answersForNick(state.Self, m.Param(1)) {
			return
		}
	}
	_, heard.bot = m.Tags["bot"]
	heard.stamp, _ = m.Time()
	// Without an ID from the server, the mark is of what every bot sees. A line that is
	// typed twice then has one mark, and waits for two replies.
	if id := m.Tags["msgid"]; id != "" {
		heard.mark, heard.unique = markOf(id), true
	} else {
		heard.mark = markOf(heard.sender, m.Param(1))
	}
	i.session.hear(heard)
}

// answersForNick reports whether no bot before this one has both its nick and the command. All
// of them get the private messages to that nick.
func (i *ircPlatform) answersForNick(self irc.Source, text string) bool {
	words := strings.Fields(strings.ToLower(text))
	i.session.mu.Lock()
	defer i.session.mu.Unlock()
	for _, m := range i.session.roster {
		if len(words) > 0 && m.listed && m.IRC.Self.Nick() == self.Nick() {
			if _, offers := m.words()[words[0]]; offers {
				return m.addr == i.bot.Node.Addr()
			}
		}
	}
	return true
}

func (i *ircPlatform) say(ctx context.Context, room string, take func() *pending) error {
	return i.client.Say(ctx, room, func(size int) string {
		p := take()
		if p == nil {
			return ""
		}
		state, bots := i.client.State(), i.session.identities()
		i.mu.Lock()
		defer i.mu.Unlock()
		if i.muted[room] == nil {
			i.bot.Health.Clear(muteWarning(room)) // until the server refuses this line too
		}
		return ircLine(p.mark, p.reply, size, func(word string) bool {
			word = state.Fold(word)
			named := func(bot string) bool { return state.Fold(irc.Source(bot).Nick()) == word }
			return i.names[room][word] && !slices.ContainsFunc(bots, named)
		})
	})
}

// link matches what a client would open, or a user copy: a URL, a mail address, or a host and its path.
var link = lazy.Regexp(`(?i)\b(?:[a-z][a-z0-9+.-]*://|mailto:|magnet:)\S+` +
	`|(?:[\w.+-]+@)?(?:(?:[\pL\d-]+\.)+\pL{2,}|\d+(?:\.\d+){3})(?:[:/?#]\S+)?`)

// ircLine returns a reply as one line of at most size bytes. Clients alert a user whose
// nick is said, so each nick is broken by an invisible character, unless that would break a link.
func ircLine(m mark, r reply, size int, isUser func(nick string) bool) string {
	text := strings.Join(strings.FieldsFunc(r.text, func(r rune) bool { return r == '\n' }), " | ")
	if r.title != "" {
		text = r.title + ": " + text
	}
	text = clip.Line(text, irc.MaxLine)
	var quiet strings.Builder
	done := 0
	for _, at := range link().FindAllStringIndex(text, -1) {
		quiet.WriteString(breakNicks(text[done:at[0]], isUser) + text[at[0]:at[1]])
		done = at[1]
	}
	quiet.WriteString(breakNicks(text[done:], isUser))
	head := m.String()
	return head + clip.Line(quiet.String(), max(size-len(head), len("…")))
}

func breakNicks(text string, isUser func(nick string) bool) string {
	var quiet strings.Builder
	for text != "" {
		inWord := irc.IsNickRune(rune(text[0]))
		end := strings.IndexFunc(text, func(r rune) bool { return irc.IsNickRune(r) != inWord })
		if end < 0 {
			end = len(text)
		}
		if word := text[:end]; inWord && isUser(word) {
			quiet.WriteString(word[:1] + edge + word[1:])
		} else {
			quiet.WriteString(word)
		}
		text = text[end:]
	}
	return quiet.String()
}
