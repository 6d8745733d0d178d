package irc

import (
	"cmp"
	"context"
	"strings"
	"time"
)

const (
	// askAgain is the time after which a JOIN that was refused, or ignored, is repeated.
	askAgain = 10 * time.Minute
	// maxTargets in one JOIN or PART is few enough for the servers that limit them.
	maxTargets = 10
)

// A channel is one that a session is in, or has asked to be in.
type channel struct {
	name    string
	asked   time.Time
	active  bool // its own JOIN has come back
	leaving bool
}

// keepChannels joins and parts until the session's channels are the wanted ones.
func (s *session) keepChannels(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-s.client.changed:
		case <-time.After(askAgain / 10):
		}
		for more := true; more; {
			err := s.wire.paced(ctx, func() (string, error) {
				verb, names := s.nextMove()
				if more = len(names) > 0; !more {
					return "", nil
				}
				return encode(verb, strings.Join(names, ","))
			})
			if err != nil {
				return err
			}
		}
	}
}

// nextMove returns the channels of the next PART or JOIN, and notes it as sent. Parts
// come first, to make room.
func (s *session) nextMove() (verb string, names []string) {
	c := s.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if !s.ready {
		return "", nil
	}
	room := MaxLine - len("JOIN \r\n")
	add := func(name string) bool {
		if len(names) == maxTargets || len(name) >= room {
			return false
		}
		names, room = append(names, name), room-len(name)-len(",")
		return true
	}
	wanted := map[string]bool{}
	for _, name := range c.wanted {
		wanted[s.Fold(name)] = true
	}
	for key, ch := range s.channels {
		switch {
		case wanted[key] || ch.leaving:
		case !ch.active:
			delete(s.channels, key)
		default:
			ch.leaving = add(ch.name)
		}
	}
	if len(names) > 0 {
		return "PART", names
	}
	for _, name := range c.wanted {
		ch := s.channels[s.Fold(name)]
		if !c.kicked[name] && (ch == nil || !ch.active && time.Since(ch.asked) >= askAgain) && add(name) {
			s.channels[s.Fold(name)] = &channel{name: name, asked: time.Now()}
		}
	}
	return "JOIN", names
}

// move takes in a JOIN, PART or KICK.
func (s *session) move(m Message) Event {
	who, key := m.Source.Nick(), s.Fold(m.Param(0))
	if m.Verb == "KICK" {
		who = m.Param(1)
	}
	ch := s.channels[key]
	switch {
	case !s.isSelf(who), m.Verb != "JOIN" && ch == nil:
		return Event{Kind: Heard}
	case m.Verb == "JOIN":
		if ch == nil { // forwarded there, or no longer wanted
			if !IsChannel(m.Param(0)) {
				return Event{Kind: Heard}
			}
			ch = &channel{name: m.Param(0)}
			s.channels[key] = ch
			s.client.changed.Ring()
		}
		ch.active, s.joined, s.Self = true, true, m.Source
		return Event{Kind: Joined, Channel: ch.name}
	}
	delete(s.channels, key)
	s.client.changed.Ring()
	if ch.leaving {
		return Event{Kind: Parted, Channel: ch.name}
	}
	// A PART that the client did not ask for is an operator's way to kick.
	s.client.kicked[ch.name] = true
	return Event{Kind: Kicked, Channel: ch.name, Reason: "kicked by " + m.Source.Nick() + ": " + m.Text()}
}

// refusal recognises an error about a channel that the session has asked to join.
// Networks have many numerics of their own for that.
func (s *session) refusal(m Message) (Event, bool) {
	if len(m.Verb) != 3 || m.Verb < "400" || m.Verb > "999" {
		return Event{}, false
	}
	ch := s.channels[s.Fold(m.Param(1))]
	if ch == nil || ch.active {
		return Event{}, false
	}
	return Event{Kind: Refused, Channel: ch.name, Reason: cmp.Or(whyRefused(m.Verb), m.Text())}, true
}
