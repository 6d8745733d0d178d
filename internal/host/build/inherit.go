package build

import (
	"context"
	"fmt"
	"os"

	"github.com/bwaa-net/bwaa/internal/base/folder"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/host/resource"
)

// A StateCopy is the state that unaccepted code works on. A nil one is the bot's own state.
type StateCopy struct {
	to, from string
	disk     string
	collect  func() error // brings the original up to date with bot.persist
	stamp    uint64       // of the original when it was copied
}

// Inherit gives a new install its own copy of its parent's caches, and of the state unless the
// two share that. It first makes sure that the disk has room.
func (b *Builder) Inherit(ctx context.Context, in, parent release.Install) (*StateCopy, error) {
	to, from := b.Store.Folders(in), b.Store.Folders(parent)
	var state *StateCopy
	if in.Work != parent.Work {
		state = &StateCopy{to: to.State, from: from.State, disk: b.Store.Dir()}
		state.collect = func() error { return b.Store.Collect(parent.Work) }
		if err := state.make(ctx); err != nil {
			return nil, err
		}
	}
	// Caches only save time. They start afresh if they have outgrown trial.max_disk, which is
	// their bound, or if they cannot be copied.
	size, limit := folder.Size(ctx, from.Home), uint64(b.Config.Trial.MaxDisk)
	if size == 0 || limit > 0 && size > limit || resource.Room(b.Store.Dir(), size) != nil {
		return state, context.Cause(ctx)
	}
	if err := folder.Copy(ctx, to.Home, from.Home); err != nil && ctx.Err() == nil {
		b.Log.Warn("the release starts with empty caches", "reason", err)
		return state, folder.Remove(to.Home)
	}
	return state, context.Cause(ctx)
}

func (c *StateCopy) make(ctx context.Context) error {
	if err := resource.Room(c.disk, folder.Size(ctx, c.from)); err != nil {
		return fmt.Errorf("copying the bot's state: %w", err)
	}
	err := os.MkdirAll(c.from, 0o700)
	if err == nil {
		err = c.collect()
	}
	if err == nil {
		c.stamp, err = folder.Stamp(ctx, c.from)
	}
	if err == nil {
		err = folder.Copy(ctx, c.to, c.from)
	}
	if err != nil {
		return fmt.Errorf("copying the bot's state: %w", err)
	}
	return nil
}

// InUse reports whether the bot keeps anything in the original.
func (c *StateCopy) InUse() bool { return c != nil && !folder.Empty(c.from) }

// Stale reports whether the original has changed since it was copied.
func (c *StateCopy) Stale(ctx context.Context) bool {
	if c == nil {
		return false
	}
	if c.collect() != nil {
		return true
	}
	stamp, err := folder.Stamp(ctx, c.from)
	return err != nil || stamp != c.stamp
}

// Refresh copies the state again if it is stale. With the old bot stopped or idle, this copy is consistent.
func (c *StateCopy) Refresh(ctx context.Context) error {
	if !c.Stale(ctx) {
		return nil
	}
	if err := folder.Remove(c.to); err != nil {
		return fmt.Errorf("removing the last copy of the bot's state: %w", err)
	}
	return c.make(ctx)
}
