package mockirc

import (
	"slices"
	"strconv"
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/irc"
)

func (s *Server) handle(c *client, m irc.Message) {
	switch target := m.Param(0); {
	case m.Verb == "PING":
		c.send(serverName, "PONG", serverName, target)
	case m.Verb == "CAP" && strings.EqualFold(target, "LS"):
		c.send(serverName, "CAP", "*", "LS", "")
	case m.Verb == "PASS" && s.MergeAccounts && !c.welcomed:
		c.account, _, _ = strings.Cut(target, ":")
		c.reply(900, "*", c.account, "You are now logged in")
	case m.Verb == "NICK" && c.account != "":
		c.nick = c.account
	case m.Verb == "CAP", m.Verb == "PASS", m.Verb == "PONG":
	case m.Verb == "NICK":
		s.rename(c, target)
	case m.Verb == "USER" && !c.welcomed:
		c.user = target
	case !c.welcomed:
		c.reply(451, "Register first")
	case m.Verb == "JOIN", m.Verb == "PART":
		for name := range strings.SplitSeq(target, ",") {
			s.move(c, m.Verb, name)
		}
	case m.Verb == "PRIVMSG", m.Verb == "NOTICE":
		s.relay(c, m.Verb, target, m.Param(1))
	case m.Verb == "NAMES":
		s.names(c, target)
	case m.Verb == "MODE" && irc.IsChannel(target):
		c.reply(324, target, "+n")
	case m.Verb == "MODE":
		c.reply(221, "+")
	case m.Verb == "WHO":
		c.reply(315, target, "End of WHO")
	default:
		c.reply(421, m.Verb, "Botworld's server does not know that command")
	}
	if !c.welcomed && c.nick != "" && c.user != "" {
		c.welcomed = true
		c.reply(1, "Welcome to botworld, "+c.nick)
		if s.MergeAccounts {
			c.reply(4, serverName, "ergo-v2", "i", "n")
		}
		c.reply(5, "NETWORK=Botworld", "CASEMAPPING=rfc1459", "NICKLEN="+strconv.Itoa(irc.MaxNick), "are supported")
		c.reply(422, "There is no message of the day")
		if twins := s.twins(c); len(twins) > 0 {
			c.channels = slices.Clone(twins[0].channels)
			for _, name := range c.channels {
				c.send(c.source(), "JOIN", name)
				s.names(c, name)
			}
		}
	}
}

func (s *Server) rename(c *client, nick string) {
	switch holder := s.named(nick); {
	case !irc.IsNick(nick):
		c.reply(432, "*", "That is no nick")
	case holder != nil && holder != c:
		c.reply(433, nick, "That nick is taken")
	default:
		if c.welcomed {
			c.send(c.source(), "NICK", nick)
			s.tell(c, c.channels, "NICK", nick)
		}
		c.nick = nick
	}
}

func (s *Server) move(c *client, verb, name string) {
	if !irc.IsChannel(name) {
		c.reply(403, "*", "No such channel")
		return
	}
	i := slices.Index(c.channels, fold(name))
	if inside := i >= 0; inside == (verb == "JOIN") {
		return
	}
	c.send(c.source(), verb, name)
	s.tell(c, []string{name}, verb, name)
	if verb == "PART" {
		c.channels = slices.Delete(c.channels, i, i+1)
	} else {
		c.channels = append(c.channels, fold(name))
		s.names(c, name)
	}
	for _, twin := range s.twins(c) {
		if twin.channels = slices.Clone(c.channels); verb == "JOIN" {
			twin.send(c.source(), verb, name)
			s.names(twin, name)
		}
	}
}

func (s *Server) names(c *client, name string) {
	for _, other := range s.clients {
		if slices.Contains(other.channels, fold(name)) {
			c.reply(353, "=", name, other.nick)
		}
	}
	c.reply(366, name, "End of NAMES")
}

func (s *Server) relay(c *client, verb, target, text string) {
	switch to := s.named(target); {
	case to != nil:
		for _, conn := range append(s.twins(to), to) {
			conn.send(c.source(), verb, target, text)
		}
	case slices.Contains(c.channels, fold(target)):
		s.tell(c, []string{target}, verb, target, text)
	default:
		c.reply(404, target, "Cannot send there")
	}
}
