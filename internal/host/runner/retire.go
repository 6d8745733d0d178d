package runner

import (
	"context"
	"slices"
	"sync"
)

// maxRetiring is how many bots may drain at once. One more cuts the oldest short.
const maxRetiring = 3

// Retiring stops bots that others have replaced, each once it has drained. The zero value is ready.
type Retiring struct {
	all sync.WaitGroup

	mu       sync.Mutex
	draining []draining // oldest first
}

type draining struct {
	bot *Bot
	cut context.CancelFunc
}

// Add takes over a bot, if there is one, and returns at once. The end of ctx cuts its drain short.
func (r *Retiring) Add(ctx context.Context, bot *Bot) {
	if bot == nil {
		return
	}
	if bot.backend != nil {
		bot.backend.Hold()
	}
	ctx, cut := context.WithCancel(ctx)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.draining = slices.DeleteFunc(r.draining, func(d draining) bool { return !d.bot.Running() })
	if r.draining = append(r.draining, draining{bot, cut}); len(r.draining) > maxRetiring {
		r.draining[0].cut()
		r.draining = r.draining[1:]
	}
	r.all.Go(func() {
		defer cut()
		bot.Drain(ctx, Everything)
		bot.Stop()
	})
}

// Wait returns once they have all stopped.
func (r *Retiring) Wait() { r.all.Wait() }
