package runner

import (
	"context"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
)

// A Turn says whether a host is to run its bot now. Only a singleton's is ever off.
type Turn struct {
	changed func() // after each change of Held

	mu   sync.Mutex
	on   bool
	held bool
	open bool          // it is held, but nobody has said yet whether it is on
	flip chan struct{} // closes when on changes
}

// NewTurn returns a Turn. One that is held but not on is that of a host which means to run the bot.
func NewTurn(on, held bool, changed func()) *Turn {
	return &Turn{on: on, held: on || held, open: held, changed: changed, flip: make(chan struct{})}
}

// Set turns it on or off.
func (t *Turn) Set(on bool) {
	t.mu.Lock()
	taken := on && !t.held
	t.on, t.held, t.open = on, t.held || on, false
	close(t.flip)
	t.flip = make(chan struct{})
	t.mu.Unlock()
	if taken {
		t.changed()
	}
}

// On reports whether the bot is to run. The channel closes when that may have changed.
func (t *Turn) On() (bool, <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.on, t.flip
}

// Held is true from when the turn comes until it is off and the bot has stopped.
func (t *Turn) Held() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.held
}

// Release is for when no bot runs. It gives up a turn that is off.
func (t *Turn) Release() {
	t.mu.Lock()
	released := t.held && !t.on && !t.open
	t.held = t.held && !released
	t.mu.Unlock()
	if released {
		t.changed()
	}
}

// while returns a context that ends with the turn.
func (t *Turn) while(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		for on, flip := t.On(); on; on, flip = t.On() {
			select {
			case <-flip:
			case <-ctx.Done():
				return
			}
		}
	}()
	return ctx, cancel
}

// standBy keeps the live release built until the turn comes, and reports whether ctx is still live.
func (r *Runner) standBy(ctx context.Context) bool {
	backoff := retry.Backoff{Min: firstRestart, Max: maxRestart}
	for stood := false; ctx.Err() == nil; stood = true {
		on, flip := r.Turn.On()
		if on {
			if stood {
				r.setState(State{}, true)
			}
			return true
		}
		r.Turn.Release()
		pause := healthyEvery // after which it looks whether the release is still there
		if err := r.prepare(ctx); err == nil {
			r.show(State{Healthy: true, Calm: true, Stable: true, Standby: true}, nil)
		} else if pause = backoff.Next(); ctx.Err() == nil {
			r.show(State{}, r.excuse(err))
		}
		select {
		case <-flip:
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
	return false
}

// yield stops the bot at the end of its turn.
func (r *Runner) yield(ctx context.Context) {
	bot := r.Bot()
	if bot != nil {
		r.Log.Info("stopping the bot, which is to run on another host")
	}
	bot.Pause(ctx)
	bot.Stop()
	r.setBot(nil)
}
