package fleet

import (
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/feature/irclog"
)

// maxReason is how much of a server's words goes into a report.
const maxReason = 100

// handle turns what happens on a connection into logs.
func (s *connection) handle(e irc.Event, state func() irc.State) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch e.Kind {
	case irc.Heard:
		s.hear(e.Message)
		return
	case irc.Unknown:
		if s.unknown.Allow() {
			s.event("", s.nick, irclog.UnknownReply+e.Reason)
		}
		return
	case irc.Ready, irc.Renamed:
		now := state()
		s.features, s.nick, s.mask = now.Features, now.Self.Nick(), ""
		if len(s.inside) > 0 {
			s.mask = now.Self
		}
		if s.shared = now.Shared; e.Reason != "" {
			s.board.Warn(s.warning(), "the fleet's connection to %s has a problem: %s", s.network, e.Reason)
		} else if e.Kind == irc.Ready {
			s.board.Clear(s.warning())
		}
	case irc.Joined:
		// A channel that it was forwarded to is not logged.
		if key := s.features.Fold(e.Channel); s.asked[e.Channel] && s.inside[key] == nil {
			delete(s.refused, e.Channel)
			if e.Message.Verb == "JOIN" { // and not a list of names
				s.mask = e.Message.Source
			}
			s.inside[key] = &channelStay{channel: e.Channel, nick: s.nick}
			s.event(e.Channel, s.nick, irclog.Joined)
			s.hear(e.Message)
		}
	case irc.Kicked:
		s.hear(e.Message)
		s.leave(s.features.Fold(e.Channel), irclog.Kicked)
		s.kicked[e.Channel] = true
	case irc.Parted:
		s.leave(s.features.Fold(e.Channel), irclog.Parted)
	case irc.Refused:
		if reason := clip.Line(e.Reason, maxReason); s.refused[e.Channel] != reason {
			s.refused[e.Channel] = reason
			s.event(e.Channel, s.nick, irclog.Refused+reason)
		}
	case irc.Disconnected:
		for key := range s.inside {
			s.leave(key, irclog.Disconnected)
		}
		if s.nick = ""; e.Reason != "" {
			s.board.Warn(s.warning(), "a connection to %s is down: %s", s.network, clip.Line(e.Reason, 200))
		}
	}
	s.changed.Ring()
}

func (s *connection) event(channel, nick, text string) {
	s.logs.Append(irclog.Entry{
		At: time.Now(), Network: s.network, Channel: channel, Nick: nick, Type: irclog.Event, Text: text,
	})
}

func (s *connection) leave(key, why string) {
	if p := s.inside[key]; p != nil && p.takenOverBy == "" {
		s.event(p.channel, p.nick, why)
	}
	delete(s.inside, key)
}

// hear logs a line of a channel. Of two connections of the fleet in one channel, the later
// logs it. Both see the later one's JOIN at the same place among the lines, so between
// them they lose none and repeat none.
func (s *connection) hear(m irc.Message) {
	nick, user, host := m.Source.Split()
	if m.Verb == "QUIT" {
		for _, p := range s.inside {
			if p.takenOverBy == nick {
				s.resume(p)
			}
		}
		return
	}
	p := s.inside[s.features.Fold(m.Param(0))]
	if p == nil {
		return
	}
	text, leaver := m.Param(1), ""
	switch m.Verb {
	case "PRIVMSG", "NOTICE":
	case "PART":
		leaver = nick
	case "KICK":
		leaver, text = m.Param(1), strings.Join(m.Params[1:], " ")
	case "JOIN":
		// Anyone can take the nick of a logger that has died and is still listed.
		if l := s.loggers[nick]; l != nil && l.ID != s.id && nick != s.nick && (l.Mask == "" || l.Mask == m.Source) {
			if p.takenOverBy == "" {
				s.event(p.channel, p.nick, irclog.HandedOver)
			}
			p.takenOverBy = nick
			s.changed.Ring()
		}
	default:
		return
	}
	switch p.takenOverBy {
	case "":
		s.logs.Append(irclog.Entry{
			At: time.Now(), Network: s.network, Channel: p.channel, Nick: nick,
			User: user, Host: host, Type: m.Verb, Text: text,
		})
	case leaver:
		s.resume(p)
	}
}

// resume logs a channel again, if another had taken it over.
func (s *connection) resume(p *channelStay) {
	if p.takenOverBy != "" {
		p.takenOverBy = ""
		s.event(p.channel, p.nick, irclog.Joined)
		s.changed.Ring()
	}
}
