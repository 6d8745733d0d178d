// Package ircprobe asks a bot something in an IRC channel, and takes only that copy's answer.
//
// A nick does not say which copy has it: all hosts ask for the same one, and a shadow for another. So the
// probe finds the nick by sending it notices, and watching them arrive on the copy's own connections.
package ircprobe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
)

const (
	// An answer stands for this long, which is what keeps the channel quiet.
	answerStands = time.Minute
	// A failure stands for this long at first, and twice as long each time, up to answerStands.
	failureStands = 2 * time.Second
	// maxRepeats is how often one question is repeated for a bot that may have joined after it.
	maxRepeats = 2
	look       = 10 * time.Millisecond
)

// A Bot is one running copy.
type Bot interface {
	Sockets() []uint32 // their inodes
	Done() <-chan struct{}
}

// A Question is a line to say, and what the answer must match.
type Question struct {
	Say    string
	Expect config.Pattern
}

// An outcome is how a question last went.
type outcome struct {
	err    error
	asked  time.Time
	stands time.Duration
	tenure int // of the bot's nick
}

// ErrBlind is wrapped by the error of a host that cannot see a bot's traffic.
var ErrBlind = errors.New("cannot tell the bot's connections from others")

var errOffline = errors.New("found the bot connected to no server")

// Ask returns nil if the bot answers, or has lately and is still in the channel. The error holds none
// of the bot's words.
func Ask(ctx context.Context, bot Bot, place Place, q Question) error {
	v := visitorFor(bot, place)
	select {
	case v.turn <- struct{}{}:
		defer func() { <-v.turn }()
	case <-ctx.Done():
		return errors.New("got no turn, since another check of the channel took all its time")
	}
	if err := v.awaitSeat(ctx); err != nil {
		return err
	}
	before, err := trafficOf(bot.Sockets())
	if err != nil {
		return err
	}
	if len(before) == 0 {
		return errOffline
	}
	last := v.outcomes[q]
	if time.Since(last.asked) < last.stands && (last.err != nil || last.tenure == v.view().tenure) {
		return last.err
	}
	next := outcome{asked: time.Now(), stands: answerStands}
	if next.err = v.ask(ctx, q, before); next.err != nil {
		if next.stands = failureStands; last.err != nil {
			next.stands = min(2*last.stands, answerStands)
		}
	}
	if next.tenure = v.view().tenure; !errors.Is(ctx.Err(), context.Canceled) { // which says nothing of the bot
		v.outcomes[q] = next
	}
	return next.err
}

func (v *visitor) ask(ctx context.Context, q Question, before traffic) error {
	expect, tried, repeats := config.Compile(q.Expect), map[string]bool{}, 0
	say := func() error { return v.client.Say(ctx, v.place.Channel, func(int) string { return q.Say }) }
	v.listenAnew()
	joins := v.view().joins
	if err := say(); err != nil {
		return fmt.Errorf("could not speak in %s: %w", v.place.Channel, err)
	}
	for retry.Sleep(ctx, look) {
		now := v.view()
		expected := func(l line) bool { return expect.MatchString(l.text) }
		stranger := slices.IndexFunc(now.heard, func(l line) bool { return !tried[l.nick] })
		switch {
		case now.trouble != nil:
			return now.trouble
		case slices.ContainsFunc(now.heard, func(l line) bool { return l.nick == now.nick && expected(l) }):
			return nil
		case now.nick == "" && stranger >= 0:
			if i := slices.IndexFunc(now.heard, func(l line) bool { return !tried[l.nick] && expected(l) }); i >= 0 {
				stranger = i
			}
			nick := now.heard[stranger].nick
			if tried[nick] = true; v.hasSent(before) {
				v.identify(ctx, nick)
			}
		case now.joins > joins && repeats < maxRepeats:
			if joins = now.joins; v.hasSent(before) {
				repeats++
				clear(tried)
				_ = say() // a lost connection shows as trouble
			}
		}
	}
	return v.view().silence(q, v.place.Channel)
}

// hasSent reports whether the bot has sent anything since its traffic was counted.
func (v *visitor) hasSent(before traffic) bool {
	now, _ := trafficOf(v.bot.Sockets())
	for socket, count := range now {
		if count.sent > before[socket].sent {
			return true
		}
	}
	return false
}

// silence says why what was heard is no answer.
func (w view) silence(q Question, channel string) error {
	switch {
	case slices.ContainsFunc(w.heard, func(l line) bool { return l.nick == w.nick }):
		return fmt.Errorf("got an answer that does not match %.80q", q.Expect)
	case len(w.heard) > 0 && w.unreached != nil:
		return fmt.Errorf("cannot tell who answered in %s: %w", channel, w.unreached)
	case len(w.heard) > 0:
		return fmt.Errorf("heard others in %s, but no answer from this copy of the bot", channel)
	}
	return cmp.Or(w.trouble, fmt.Errorf("got no answer to %.80q in %s", q.Say, channel))
}
