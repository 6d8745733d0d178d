package runner

import (
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/build"
	"github.com/bwaa-net/bwaa/internal/host/check"
	"github.com/bwaa-net/bwaa/internal/host/door"
	"github.com/bwaa-net/bwaa/internal/host/evidence/logscan"
	"github.com/bwaa-net/bwaa/internal/host/evidence/replay"
	"github.com/bwaa-net/bwaa/internal/host/launch"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
)

// heldDrain is the longest that requests are waited for while the door holds newer ones.
const heldDrain = door.MaxWait / 3

// A Kit is all that it takes to build, start and check a release, under one config.
type Kit struct {
	Config   *config.Config
	Store    *release.Store
	Builder  *build.Builder
	Launcher *launch.Launcher
	Checker  check.Checker
	Door     *door.Door // nil unless the node serves the bot's address
}

// A Bot is one running copy of a release. Without a door, what is about requests does nothing.
type Bot struct {
	*supervisor.Process
	launch.Instance
	Errors *logscan.Tally // the error lines that it has printed

	backend *door.Backend
	drain   time.Duration
	tidy    func()
}

// Start starts a copy of the bot, which gets no requests yet.
func (k *Kit) Start(ctx context.Context, in release.Install, out io.Writer) (*Bot, error) {
	return k.StartInstance(ctx, launch.Instance{Install: in}, out)
}

// StartInstance is Start for a shadow too.
func (k *Kit) StartInstance(ctx context.Context, in launch.Instance, out io.Writer) (_ *Bot, err error) {
	in.Trace = &launch.Trace{}
	b, freePort := &Bot{Instance: in, Errors: &logscan.Tally{}}, func() {}
	if b.configure(k.Config); k.Config.Bot.Serve != nil {
		if b.Port, freePort, err = launch.ReservePort(ctx); err != nil {
			return nil, err
		}
	}
	detach, err := k.Store.Attach(in.Install, k.Builder.Persist())
	if err != nil {
		freePort()
		return nil, err
	}
	if b.Process, err = k.Launcher.Bot(b.Instance, io.MultiWriter(b.Errors, out)); err != nil {
		freePort()
		detach()
		return nil, fmt.Errorf("starting the bot: %w", err)
	}
	if k.Door != nil && in.ShadowOf == nil {
		b.backend = k.Door.Backend(in.Head, b.Port)
	}
	spared := k.Store.Spare(in.Install)
	b.tidy = sync.OnceFunc(func() {
		freePort()
		detach()
		spared()
	})
	return b, nil
}

// AwaitUp reports whether a bot passes its checks within trial.start_timeout. It is an error if it ends.
func (k *Kit) AwaitUp(ctx context.Context, b *Bot) (up bool, err error) {
	ctx, cancel := WhileRunning(ctx, b)
	defer cancel()
	round, err := k.Checker.Of(b.Instance).AwaitStart(ctx)
	return err == nil && round.Down() == nil, err
}

func (b *Bot) configure(cfg *config.Config) {
	if serve := cfg.Bot.Serve; serve != nil {
		b.drain = serve.Drain
	}
}

// Subject returns the bot as a comparison watches it.
func (b *Bot) Subject() *replay.Subject {
	return &replay.Subject{Port: b.Port, Usage: b.Usage, Errors: b.Errors, Ended: b.Done()}
}

// Running reports whether there is a bot, and it has not ended.
func (b *Bot) Running() bool {
	if b == nil {
		return false
	}
	select {
	case <-b.Done():
		return false
	default:
		return true
	}
}

// Serve has the door send it the new requests.
func (b *Bot) Serve() {
	if b.backend != nil {
		b.backend.Serve()
	}
}

// Work is a part of what a bot has under way.
type Work func(*door.Backend, context.Context)

// The parts. Requests leaves out upgraded connections and event streams, which may never end.
var (
	Everything Work = (*door.Backend).AwaitAll
	Requests   Work = (*door.Backend).AwaitRequests
)

// Drain gives the work that it has now bot.serve.drain to finish. If it is serving, it serves on meanwhile.
func (b *Bot) Drain(ctx context.Context, work Work) {
	if b.Running() && b.backend != nil {
		ctx, cancel := context.WithTimeout(ctx, b.drain)
		defer cancel()
		work(b.backend, ctx)
	}
}

// Pause has new requests wait, and gives those that it has a short while to finish.
func (b *Bot) Pause(ctx context.Context) {
	if b != nil && b.backend != nil {
		b.backend.Hold()
		ctx, cancel := context.WithTimeout(ctx, heldDrain)
		defer cancel()
		b.Drain(ctx, Requests)
	}
}

// Stop ends the bot, if there is one. The requests that it would have got wait.
func (b *Bot) Stop() {
	if b == nil {
		return
	}
	if b.backend != nil {
		b.backend.Close()
	}
	b.Process.Stop()
	b.tidy()
}
