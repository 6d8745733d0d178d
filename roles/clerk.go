package roles

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/behavior"
	"github.com/bwaa-net/bwaa/internal/cluster/discovery"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// A clerk holds the office, on a node that is meant to or has been elected.
type clerk struct {
	common
	finder    *discovery.Finder
	joiner    *joiner
	registrar *registrar
	seat      *seat
	duties    []func(context.Context)
}

// runForOffice makes this node a clerk without deputies, unless one is live. It returns nil
// when the node is to go on as a member.
func (c *clerk) runForOffice(ctx context.Context) error {
	defer c.self.Rise()()
	if live, err := c.finder.JoinLiveClerk(ctx); live || err != nil {
		return err
	}
	if err := errors.Join(c.bot.Perform(ctx, netcache.Clerk, behavior.Netinit, ""),
		c.bot.Perform(ctx, netcache.New, behavior.BecomeClerk, "")); err != nil {
		return err
	}
	c.registrar.recoverRanks(ctx)
	return c.holdOfficeUntilRival(ctx, c.joiner.stayListed)
}

// holdOfficeUntilRival is holdOffice for a clerk that steps down if another has the better
// claim. Two would-be clerks that start together, or out of each other's reach, both take office.
func (c *clerk) holdOfficeUntilRival(ctx context.Context, duty func(context.Context) error) error {
	for ctx.Err() == nil {
		var rival peer.Target
		err := c.holdOffice(ctx, duty, func(ctx context.Context) error {
			pace := retry.Backoff{Min: 500 * time.Millisecond, Max: max(c.self.Config.GitHub.Poll, time.Minute)}
			for rival.Addr == "" && pace.Wait(ctx) {
				if len(c.seat.voters()) <= 1 { // a clerk that deputies have elected has no rival
					rival = c.finder.Rival(ctx)
				}
			}
			return nil
		})
		if err != nil || rival.Addr == "" {
			return err
		}
		// Each of two may have found the other's claim the better. One of them must go back.
		if _, live := c.finder.FirstClerk(ctx, []peer.Target{rival}); live {
			return c.stepDown(rival)
		}
	}
	return nil
}

func (c *clerk) stepDown(rival peer.Target) error {
	c.self.Log.Warn("stepping down for a clerk that came first", "clerk", rival.Addr)
	if council := c.seat.council; council != nil {
		if err := council.Dissolve(); err != nil {
			return err
		}
	}
	return c.self.Trust(rival)
}

// holdOffice is the clerk's term, which lasts until ctx ends or one of the extra loops returns.
func (c *clerk) holdOffice(ctx context.Context, extra ...func(context.Context) error) error {
	leave, err := c.awaitOffice(ctx)
	if err != nil {
		return err
	}
	defer leave()
	defer context.AfterFunc(ctx, leave)() // at once, however long the duties take to end
	c.bot.Introduce()
	for _, duty := range append([]func(context.Context){c.plan}, c.duties...) {
		extra = append(extra, func(ctx context.Context) error {
			duty(ctx)
			<-ctx.Done() // a duty that is done does not end the term
			return nil
		})
	}
	return together(ctx, extra...)
}

// awaitOffice keeps trying while the disk refuses. If the node ended, the bot would go down with it.
func (c *clerk) awaitOffice(ctx context.Context) (leave func(), err error) {
	defer c.self.Health.Clear("office")
	backoff := retry.Backoff{Min: 100 * time.Millisecond, Max: c.self.Config.Network.FailAfter}
	for {
		if leave, err = c.takeOffice(); err == nil || errors.Is(err, netcache.ErrRefused) {
			return leave, err
		}
		c.self.Health.Set("office", "this node cannot start its work as the clerk", err)
		if !backoff.Wait(ctx) {
			return nil, err
		}
	}
}

func (c *clerk) takeOffice() (leave func(), _ error) {
	if err := c.self.Trust(c.self.Target()); err != nil {
		return nil, err
	}
	v, cfg := c.self.Look(nil), c.self.Config
	return c.self.TakeOffice(netcache.TakeOffice{
		Bot: netcache.Bot{
			Addr: c.self.Addr, Key: c.self.Key, User: v.User,
			Release: v.Host.Release, Status: c.joiner.status(v), Condition: v.Condition(),
		},
		Settings: netcache.Settings{
			MaxHosts: cfg.Trial.MaxHosts,
			Timeout:  netcache.Duration(cfg.Trial.Timeout),
			Grace:    netcache.Duration(2 * cfg.Network.FailAfter),
			Deputies: cfg.Network.Deputies,
		},
	})
}

// together runs loops until one of them returns, and then ends the others.
func together(ctx context.Context, loops ...func(context.Context) error) error {
	ctx, end := context.WithCancel(ctx)
	defer end()
	failures := make([]error, len(loops))
	var all sync.WaitGroup
	for i, loop := range loops {
		all.Go(func() {
			defer end()
			failures[i] = loop(ctx)
		})
	}
	all.Wait()
	return errors.Join(failures...)
}
