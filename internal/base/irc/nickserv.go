package irc

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// nickServPatience is how long NickServ has to answer. The next pong after that ends the wait.
const nickServPatience = 10 * time.Second

// What the services of Atheme, Anope, OFTC and Ergo say, in lower case.
var (
	nickServAccepts = []string{
		"now identified", "successfully identified", "password accepted", "now logged in", "already logged in",
		"already identified",
	}
	nickServRejects = []string{
		"invalid password", "password incorrect", "incorrect password", "identify failed", "authentication failed",
		"not a registered nick", "isn't registered", "is not registered",
	}
)

func hasAny(text string, phrases ...string) bool {
	text = strings.ToLower(text)
	return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(text, phrase) })
}

func (s *session) needsNickServ() bool { return s.client.opts.NickServPassword != "" && !s.loggedIn }

// identify sends the password. Services disagree on where the account's name goes, so it
// is left out if the nick says it.
func (s *session) identify() {
	opts := s.client.opts
	account, args := cmp.Or(opts.NickServUser, opts.Nick), opts.NickServPassword
	switch {
	case s.isSelf(account):
	case strings.EqualFold(s.Network, "OFTC"):
		args += " " + account
	default:
		args = account + " " + args
	}
	s.identifying = time.Now()
	s.queue("PRIVMSG", "NickServ", "IDENTIFY "+args)
}

// hearNickServ takes in a NOTICE from NickServ.
func (s *session) hearNickServ(text string) (Event, error) {
	switch {
	case hasAny(text, nickServAccepts...):
		return s.logIn(), nil
	case s.needsNickServ():
		if !s.identifying.IsZero() && hasAny(text, nickServRejects...) {
			// Services that take the password for an account's name repeat it.
			text = strings.ReplaceAll(text, s.client.opts.NickServPassword, "***")
			return Event{}, fmt.Errorf("NickServ refuses the login: %s", text)
		}
	case !s.loggedIn && !s.yielded && hasAny(text, "is registered"):
		s.yielded = true
		s.askVariant()
	}
	return Event{Kind: Heard}, nil
}

// logIn notes that the client has an account, which the greeting may have been waiting for.
func (s *session) logIn() Event {
	late := s.ready && s.needsNickServ()
	s.loggedIn = true
	s.Shared = s.Shared || s.mergesAccounts
	switch {
	case late: // which ends the warning, and may open the channels that were closed
		maps.DeleteFunc(s.channels, func(_ string, ch *channel) bool { return !ch.active && !ch.others })
		s.client.changed.Ring()
		return Event{Kind: Ready}
	case s.identifying.IsZero():
		return Event{Kind: Heard}
	}
	return s.becomeReady()
}
