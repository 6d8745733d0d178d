package bwaadcast

import (
	"context"
	"fmt"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/retry"
)

// A channelRetry is one channel's record of failures. Each channel backs off alone, so a
// locked one does not hold up the others.
type channelRetry struct {
	backoff retry.Backoff
	retryAt time.Time
	err     error
}

// A preparer is a Transport that has work to do in a channel before any post needs it. Until that is
// done, it is given a batch without posts whenever no other is due.
type preparer interface {
	Unprepared(Channel) bool
}

// Run sends posts until ctx ends, each channel in order and the most urgent first.
func (o *Outbox) Run(ctx context.Context, transport Transport, board *health.Board) {
	retries := map[Channel]*channelRetry{}
	for _, c := range Channels() {
		retries[c] = &channelRetry{backoff: retry.Backoff{Min: 500 * time.Millisecond, Max: 2 * time.Minute}}
	}
	for ctx.Err() == nil {
		if waiting, dropped := o.Stats(); waiting >= o.limit {
			rounded := dropped/100*100 + 100 // in steps, to spare the log
			board.Warn("outbox-full", "the outbox is full, so its oldest posts are dropped: up to %d so far", rounded)
		} else if waiting < o.limit/2 {
			board.Clear("outbox-full")
		}
		channel, wait := o.choose(transport, retries)
		if wait != 0 {
			board.Set("bwaadcast", "posts wait in the outbox", firstFailure(retries))
			var due <-chan time.Time
			if wait > 0 {
				due = time.After(wait)
			}
			select {
			case <-ctx.Done():
			case <-o.wake:
			case <-due:
			}
			continue
		}
		l := retries[channel]
		if l.err = o.send(ctx, transport, channel); l.err == nil {
			l.backoff.Reset()
		} else {
			l.retryAt = time.Now().Add(l.backoff.Next())
		}
		if ctx.Err() == nil {
			board.Set("bwaadcast", "posts wait in the outbox", firstFailure(retries))
		}
	}
}

// choose returns the channel to send on now, or else how long to wait, which is
// negative if there is nothing to send.
func (o *Outbox) choose(transport Transport, retries map[Channel]*channelRetry) (Channel, time.Duration) {
	least := time.Duration(-1)
	due := func(wait time.Duration) bool {
		if wait > 0 && (least < 0 || wait < least) {
			least = wait
		}
		return wait <= 0
	}
	var idle []Channel
	for _, c := range Channels() {
		if !due(time.Until(retries[c].retryAt)) {
			continue
		}
		switch batch, err := o.peek(c, false); {
		case err == nil && len(batch.Posts) == 0:
			idle = append(idle, c)
		case err != nil || due(transport.Delay(batch)): // send reports the error
			return c, 0
		}
	}
	p, prepares := transport.(preparer)
	for _, c := range idle {
		if !prepares || !p.Unprepared(c) {
			retries[c].err = nil // nothing is left to try again
		} else if due(transport.Delay(Batch{Channel: c})) {
			return c, 0
		}
	}
	return "", least
}

func (o *Outbox) send(ctx context.Context, transport Transport, c Channel) error {
	batch, err := o.peek(c, true)
	if err == nil {
		err = transport.Send(ctx, batch)
	}
	if err == nil {
		err = o.confirm(c)
	}
	return err
}

func firstFailure(retries map[Channel]*channelRetry) error {
	for _, c := range Channels() {
		if err := retries[c].err; err != nil {
			return fmt.Errorf("%s: %w", c, err)
		}
	}
	return nil
}

// Wake has Run ask the transport again about posts that it has delayed.
func (o *Outbox) Wake() { o.wake.Ring() }
