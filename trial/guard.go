package trial

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/bwaa-net/bwaa/internal/folder"
	"github.com/bwaa-net/bwaa/internal/retry"
	"github.com/bwaa-net/bwaa/internal/supervisor"
)

// diskReserve is the space that new code must leave, so that the node can still
// write down its verdict.
const diskReserve = 64 << 20

// A guard holds new code to trial.max_memory and trial.max_disk. A nil guard holds nothing.
type guard struct {
	process atomic.Pointer[supervisor.Process]
}

// follow makes p the process whose memory counts.
func (g *guard) follow(p *supervisor.Process) {
	if g != nil {
		g.process.Store(p)
	}
}

// roomToStart returns an error if the disk is too full for any release.
func (h *Host) roomToStart() error {
	if free, err := folder.Free(h.dir); err == nil && free < 2*diskReserve {
		return fmt.Errorf("the disk is already full: %s is free", humanize.IBytes(free))
	}
	return nil
}

// guard returns a context that ends with a fault when the install passes a limit.
// It looks every pause, or less often where looking is slow.
func (h *Host) guard(ctx context.Context, in install, pause time.Duration) (context.Context, *guard, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	g := &guard{}
	every := func(look func() error) {
		go func() {
			for cost := time.Duration(0); retry.Sleep(ctx, max(pause, 10*cost)); {
				start := time.Now()
				if err := look(); err != nil {
					cancel(err)
				}
				cost = time.Since(start)
			}
		}()
	}
	maxMemory := cmp.Or(uint64(h.cfg.Trial.MaxMemory), supervisor.HostMemory()/4*3, math.MaxUint64)
	every(func() error {
		if p := g.process.Load(); p != nil && p.Usage().Memory > maxMemory {
			return faultf("it used more memory than trial.max_memory (%s)", humanize.IBytes(maxMemory))
		}
		return nil
	})
	maxDisk := cmp.Or(uint64(h.cfg.Trial.MaxDisk), math.MaxUint64)
	inherited := folder.Size(ctx, h.workPath(in, stateDir), h.workPath(in, homeDir))
	used := func() uint64 { return max(folder.Size(ctx, h.writable(in)...), inherited) - inherited }
	every(func() error {
		if used() > maxDisk {
			return faultf("it used more disk than trial.max_disk (%s)", humanize.IBytes(maxDisk))
		}
		return nil
	})
	every(func() error {
		if free, err := folder.Free(h.dir); err != nil || free >= diskReserve {
			return nil //nolint:nilerr // a disk that cannot be measured is not known to be full
		}
		if used() > diskReserve {
			return faultf("it filled the disk")
		}
		return errors.New("something else filled the disk")
	})
	return ctx, g, func() { cancel(nil) }
}
