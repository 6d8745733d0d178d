package irc

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"
)

const (
	// askAgain is the time after which a JOIN that was refused is repeated, and the longest of any wait.
	askAgain = 10 * time.Minute
	// askSoon is the first wait after a refusal that passes by itself. It doubles each time.
	askSoon = 15 * time.Second
	// askUnanswered is the same for a JOIN that the server has ignored.
	askUnanswered = time.Minute
	// lookEvery is how often the session looks for a JOIN that is due.
	lookEvery = 3 * time.Second
	// maxTargets in one JOIN or PART is few enough for the servers that limit them.
	maxTargets = 10
)

// A channel is one that a session is in, or has asked to be in.
type channel struct {
	name    string
	key     string    // with which it last asked
	due     time.Time // when it may ask again
	repeats int
	active  bool // its own JOIN has come back
	leaving bool
	others  bool // another connection of a shared user has joined it
}

// postpone puts off the next JOIN, for longer with each that has failed.
func (ch *channel) postpone(first time.Duration) {
	ch.due = time.Now().Add(min(first<<min(ch.repeats, 10), askAgain))
}

// keepChannels joins and parts until the session's channels are the wanted ones.
func (s *session) keepChannels(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-s.client.changed:
		case <-time.After(lookEvery):
		}
		for more := true; more; {
			err := s.wire.paced(ctx, func() (string, error) {
				m := s.nextMove()
				if more = m.Param(0) != ""; !more {
					return "", nil
				}
				return encode(m.Verb, m.Params...)
			})
			if err != nil {
				return err
			}
		}
	}
}

// A targets is the channels of one JOIN or PART, and the keys of the first of them.
type targets struct {
	names, keys []string
	size        int
}

func (t *targets) fits(name, key string) bool {
	return len(t.names) < maxTargets && t.size+len(name)+len(key)+len(",,") <= MaxLine-len("JOIN \r\n")
}

func (t *targets) add(name, key string) {
	if t.size += len(name) + len(key) + len(",,"); key == "" {
		t.names = append(t.names, name)
	} else {
		t.names, t.keys = slices.Insert(t.names, len(t.keys), name), append(t.keys, key)
	}
}

func (t *targets) message(verb string) Message {
	m := Message{Verb: verb, Params: []string{strings.Join(t.names, ",")}}
	if len(t.keys) > 0 {
		m.Params = append(m.Params, strings.Join(t.keys, ","))
	}
	return m
}

// nextMove returns the next line to send, if it names a channel, and notes it as sent. Parts
// come first, to make room.
func (s *session) nextMove() Message {
	c := s.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if !s.ready {
		return Message{}
	}
	wanted := map[string]bool{}
	for _, name := range c.wanted {
		wanted[s.Fold(name)] = true
	}
	var parts targets
	for key, ch := range s.channels {
		switch {
		case wanted[key] || ch.leaving || ch.others:
		case !ch.active:
			delete(s.channels, key)
		case parts.fits(ch.name, ""):
			ch.leaving = true
			parts.add(ch.name, "")
		}
	}
	if len(parts.names) > 0 {
		return parts.message("PART")
	}
	return s.nextJoin()
}

func (s *session) nextJoin() Message {
	c := s.client
	var joins targets
	for _, name := range c.wanted {
		ch, key := s.channels[s.Fold(name)], c.keys[name]
		switch {
		case c.kicked[name], ch != nil && (ch.active || ch.key == key && time.Now().Before(ch.due)):
		case ch != nil && ch.others:
			if len(joins.names) == 0 { // the server would ignore a JOIN
				ch.name, ch.key = name, key
				ch.postpone(askUnanswered)
				return Message{Verb: "NAMES", Params: []string{name}}
			}
		case joins.fits(name, key) && s.takeJoin():
			asked := &channel{name: name, key: key}
			if ch != nil {
				asked.repeats = ch.repeats + 1
			}
			asked.postpone(askUnanswered)
			s.channels[s.Fold(name)] = asked
			joins.add(name, key)
		}
	}
	return joins.message("JOIN")
}

// adopt takes in the end of a list of names. If the session has asked for that list, in place
// of a JOIN, the channel is now its own.
func (s *session) adopt(name string) Event {
	ch := s.channels[s.Fold(name)]
	if ch == nil || !ch.others || ch.due.IsZero() {
		return Event{Kind: Heard}
	}
	ch.others, ch.active, s.joined = false, true, true
	return Event{Kind: Joined, Channel: ch.name}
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
		if ch == nil { // forwarded there, no longer wanted, or joined by another connection
			if !IsChannel(m.Param(0)) {
				return Event{Kind: Heard}
			}
			ch = &channel{name: m.Param(0)}
			s.channels[key] = ch
			s.client.changed.Ring()
			same := func(name string) bool { return s.Fold(name) == key }
			if i := slices.IndexFunc(s.client.wanted, same); i >= 0 {
				ch.name = s.client.wanted[i]
			} else {
				ch.others = s.Shared
			}
		}
		if s.Self = m.Source; ch.others {
			return Event{Kind: Heard}
		}
		ch.active, s.joined = true, true
		return Event{Kind: Joined, Channel: ch.name}
	}
	delete(s.channels, key)
	s.client.changed.Ring()
	switch {
	case ch.others:
		return Event{Kind: Heard}
	case ch.leaving:
		return Event{Kind: Parted, Channel: ch.name}
	case s.Shared && m.Verb == "PART": // by another connection
		ch.active, s.channels[key] = false, ch
		ch.postpone(askSoon)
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
	if ch == nil || ch.active || ch.others {
		return Event{}, false
	}
	if isPassing(m.Verb) {
		ch.postpone(askSoon)
	} else {
		ch.postpone(askAgain)
	}
	return Event{Kind: Refused, Channel: ch.name, Reason: cmp.Or(whyRefused(m.Verb), m.Text())}, true
}
