package roles

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/netcache"
)

// planPause lets a burst of changes be planned once.
const planPause = 5 * time.Millisecond

// planPausePerPull lengthens that pause, since a plan goes through every open pull request.
const planPausePerPull = 250 * time.Microsecond

// plan keeps the queue and the waves in step with the facts.
func (c *clerk) plan(ctx context.Context) {
	tick := time.NewTicker(c.self.Config.Network.FailAfter / 3) // for the rules that time sets off
	defer tick.Stop()
	for pulls := 0; retry.Sleep(ctx, max(planPause, time.Duration(pulls)*planPausePerPull)); {
		changed := c.self.Cache.View(func(s *netcache.State) { pulls = len(s.Pulls) })
		err := c.self.Commit(netcache.Plan{})
		if ctx.Err() == nil {
			c.self.Health.Set("plan", "the clerk cannot start trials or upgrades", err)
		}
		c.self.Health.Set("rollout", "the tip of the base branch is not being rolled out", c.standstill())
		c.self.Health.Set("old-nodes", "some nodes are too old to roll back a release that breaks late", c.oldNodes())
		c.self.Health.Set("shadow", "the clerk cannot try pull requests itself", c.unsandboxed())
		c.self.Health.Set("singleton", "the bot may not always run exactly once", c.singletonAtRisk())
		select {
		case <-changed:
		case <-tick.C:
		case <-ctx.Done():
		}
	}
}

// standstill returns an error if the rollout waits for a person.
func (c *clerk) standstill() (err error) {
	c.self.Cache.View(func(s *netcache.State) {
		tip, rollout := s.Network.Base.Tip, s.Network.Rollout
		switch setback := s.Setback(tip); {
		case setback.Kind.Final():
			err = fmt.Errorf("%s; the waves go on with a new tip", setback.Summary())
		case len(rollout.Awaited) > 0:
			err = fmt.Errorf("%s; the waves go on once it is back and healthy, or with bwaa resume", rollout.Halted)
		case rollout.Halted != "":
			err = fmt.Errorf("%s; the waves go on with a new tip or bwaa resume", rollout.Halted)
		case rollout.Target != tip:
			err = whyUnapproved(s)
		}
	})
	return err
}

// whyUnapproved returns an error if no trial will approve the tip unless a person acts.
func whyUnapproved(s *netcache.State) error {
	own, held := s.Standing(netcache.PullRef{Head: s.Network.Base.Tip}), s.TipHeldBy()
	switch {
	case own != nil && (own.State == netcache.Queued || own.State == netcache.Running):
	case held != nil && held.Acceptable():
		return fmt.Errorf("%s; push a repair, or accept these findings with bwaa resume", held.Summary())
	case held != nil:
		return fmt.Errorf("%s; push a repair, or run bwaa retry 0", held.Summary())
	case own != nil && own.State.Done() && (own.State.Bad() || own.Final):
		return fmt.Errorf("%s; push a repair, or run bwaa retry 0", own.Summary())
	}
	return nil
}

// unsandboxed returns an error if only the lack of a sandbox keeps the clerk from trying pull requests itself.
func (c *clerk) unsandboxed() error {
	if b := listing(c.self); b != nil && b.Tests && b.Condition.Shadow && !b.Condition.Sandboxed {
		return errors.New("it runs unmerged code only in a sandbox, and has none; bwaa check says why")
	}
	return nil
}

// oldNodes returns an error that names the nodes whose build keeps no watch, if there are any.
func (c *clerk) oldNodes() error {
	const named = 5
	var old []string
	c.self.Cache.View(func(s *netcache.State) {
		for addr, b := range s.Bots {
			if b.Condition.Level == 0 {
				old = append(old, string(addr))
			}
		}
	})
	slices.Sort(old)
	switch {
	case len(old) == 0:
		return nil
	case len(old) > named:
		return fmt.Errorf("upgrade bwaa on %s and %d more", strings.Join(old[:named], ", "), len(old)-named)
	}
	return fmt.Errorf("upgrade bwaa on %s", strings.Join(old, ", "))
}
