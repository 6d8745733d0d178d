package resource

import (
	"cmp"
	"context"
	"math"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/bwaa-net/bwaa/internal/base/folder"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/host/fault"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
)

// Limits are what a Guard allows one release.
type Limits struct {
	Memory uint64 // 0: three quarters of the host's
	Disk   uint64 // 0: any

	Dir       string   // on the disk that must not fill up
	Writable  []string // the folders whose growth counts
	Inherited []string // those of them that it did not start empty
	Usual     []string // the folders of a release that is known to be reasonable
	Pause     time.Duration

	// Spare is set for a live bot, which the host's trouble must not end. It is told of that
	// trouble instead, and with nil of its end.
	Spare func(trouble error)
}

// A Guard holds new code to its limits. A nil Guard holds nothing.
type Guard struct {
	limits    Limits
	inherited uint64
	process   atomic.Pointer[supervisor.Process]
}

// NewGuard returns a context that ends, with the reason, when a limit is passed. It looks
// after every pause, or less often where looking is slow.
func NewGuard(ctx context.Context, limits Limits) (context.Context, *Guard, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	total, _ := Memory()
	limits.Memory = cmp.Or(limits.Memory, total/4*3, math.MaxUint64)
	limits.Disk = cmp.Or(limits.Disk, math.MaxUint64)
	g := &Guard{limits: limits, inherited: folder.Size(ctx, limits.Inherited...)}
	for _, look := range []func(context.Context) error{g.memory, g.disk, g.reserve} {
		go func() {
			for cost := time.Duration(0); retry.Sleep(ctx, max(limits.Pause, 10*cost)); {
				start := time.Now()
				if err := look(ctx); err != nil {
					cancel(err)
				}
				cost = time.Since(start)
			}
		}()
	}
	return ctx, g, func() { cancel(nil) }
}

// excess marks a fault that is the code's whatever state the host is in, since the code caused that.
type excess struct{ error }

func (e excess) Unwrap() error { return e.error }

func exceededf(format string, args ...any) error { return excess{fault.Codef(format, args...)} }

// Follow makes p the process whose memory counts.
func (g *Guard) Follow(p *supervisor.Process) {
	if g != nil {
		g.process.Store(p)
	}
}

func (g *Guard) memory(context.Context) error {
	if p := g.process.Load(); p != nil && p.Usage().Memory > g.limits.Memory {
		return exceededf("it used more memory than trial.max_memory (%s)", humanize.IBytes(g.limits.Memory))
	}
	return nil
}

func (g *Guard) used(ctx context.Context) uint64 {
	return max(folder.Size(ctx, g.limits.Writable...), g.inherited) - g.inherited
}

func (g *Guard) disk(ctx context.Context) error {
	if g.used(ctx) > g.limits.Disk {
		return exceededf("it used more disk than trial.max_disk (%s)", humanize.IBytes(g.limits.Disk))
	}
	return nil
}

// reserve ends the code when the disk is nearly full. That is its own doing only if it has
// taken far more than the bot usually does.
func (g *Guard) reserve(ctx context.Context) error {
	short := diskHas(g.limits.Dir, DiskReserve, inodeReserve)
	var used uint64
	if short != nil {
		if used = g.used(ctx); used > 2*folder.Size(ctx, g.limits.Usual...)+DiskReserve {
			return exceededf("it filled the disk")
		}
	}
	if g.limits.Spare != nil && ctx.Err() == nil {
		g.limits.Spare(short)
	}
	if short == nil || g.limits.Spare != nil {
		return nil
	}
	return &fault.Host{Text: short.Error(), Lasts: func() bool { return Room(g.limits.Dir, used) != nil }}
}
