package irc

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"
)

const (
	pingEvery = 20 * time.Second
	// maxSilence is how long a pong, or the welcome, may take.
	maxSilence = 60 * time.Second
	// pingToken is one for all, since there is only ever one ping under way.
	pingToken = "bwaa"
)

// A session is one connection. Its client's lock guards the fields.
type session struct {
	client *Client
	wire   *wire
	State
	greeting

	ready    bool
	joined   bool                // some channel, at some time
	channels map[string]*channel // by folded name
	pinged   time.Time           // zero unless a pong is due
	outgoing []Message           // to be sent once the lock is free
	history  history
}

// connect runs one session, and reports whether it ever joined a channel.
func (c *Client) connect(outer context.Context) (joined bool, err error) {
	w, err := dial(outer, c.opts)
	if err != nil {
		return false, err
	}
	s := &session{client: c, wire: w, channels: map[string]*channel{}}
	c.mu.Lock()
	c.session = s
	s.greet()
	c.mu.Unlock()

	ctx, end := context.WithCancelCause(outer)
	var loops sync.WaitGroup
	loops.Go(func() { end(s.keepAlive(ctx)) })
	loops.Go(func() { end(s.keepChannels(ctx)) })
	loops.Go(func() {
		if <-ctx.Done(); outer.Err() != nil {
			// A server that takes nothing more must not hold up the stop.
			defer time.AfterFunc(time.Second, func() { _ = w.conn.Close() }).Stop()
			_ = w.send("QUIT")
		}
		_ = w.conn.Close()
	})
	end(s.listen())
	loops.Wait()

	c.mu.Lock()
	defer c.mu.Unlock()
	c.session = nil
	return s.joined, context.Cause(ctx)
}

func (s *session) queue(verb string, params ...string) {
	s.outgoing = append(s.outgoing, Message{Verb: verb, Params: params})
}

// listen reads until the connection fails. Only it touches s.outgoing.
func (s *session) listen() error {
	for {
		if err := s.wire.sendAll(s.outgoing); err != nil {
			return err
		}
		s.outgoing = nil
		line, err := s.wire.read()
		if err != nil {
			return err
		}
		m, err := Parse(line)
		if err != nil {
			if line != "" {
				s.client.handle(Event{Kind: Unknown, Reason: decode(line)})
			}
			continue
		}
		m.Verb = strings.ToUpper(m.Verb)
		if s.history.holds(m) {
			if playback := s.client.opts.Playback; playback != nil {
				playback(m)
			}
			continue
		}
		s.client.mu.Lock()
		event, err := s.step(m)
		s.client.mu.Unlock()
		if err != nil {
			return err
		}
		event.Message = m
		s.client.handle(event)
	}
}

// step takes in one message. An error ends the session.
func (s *session) step(m Message) (Event, error) {
	switch m.Verb {
	case "ERROR":
		return Event{}, turnedAway("the server ended the connection", m.Text())
	case "PING":
		if _, err := encode("PONG", m.Text()); err == nil {
			s.queue("PONG", m.Text())
		}
	case "PONG":
		if !s.pinged.IsZero() {
			s.Lag, s.pinged = time.Since(s.pinged), time.Time{}
		}
		return s.becomeReady(), nil
	case rplEndOfMOTD, errNoMOTD:
		return s.becomeReady(), nil
	case "JOIN", "PART", "KICK":
		return s.move(m), nil
	case RplEndOfNames:
		return s.adopt(m.Param(1)), nil
	default:
		if event, refused := s.refusal(m); refused {
			return event, nil
		}
		return s.register(m)
	}
	return Event{Kind: Heard}, nil
}

func (s *session) isSelf(nick string) bool { return s.Fold(nick) == s.Fold(s.Self.Nick()) }

// keepAlive pings, and returns once the server has been silent for too long.
func (s *session) keepAlive(ctx context.Context) error {
	start := time.Now()
	for wait := pingEvery; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(wait):
		}
		s.client.mu.Lock()
		welcomed, pinged := s.welcomed, s.pinged
		if welcomed && pinged.IsZero() {
			s.pinged = time.Now()
		}
		s.client.mu.Unlock()
		switch wait = pingEvery; {
		case !welcomed && time.Since(start) >= maxSilence:
			return errors.New("the server sent no welcome in " + maxSilence.String())
		case !welcomed:
		case pinged.IsZero():
			if err := s.wire.send("PING", pingToken); err != nil {
				return err
			}
		case time.Since(pinged) >= maxSilence:
			return errors.New("the server sent no pong in " + maxSilence.String())
		default:
			wait = min(wait, maxSilence-time.Since(pinged))
		}
	}
}
