package roles

import (
	"context"
	"errors"
	"fmt"

	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/netcache"
)

// followActive has the host run a singleton or stand by, as the clerk says. Without a word from the
// clerk, it leaves the host as it is.
func followActive(ctx context.Context, self *member.Member, setActive func(bool)) {
	for ctx.Err() == nil {
		var named netcache.Addr
		var mayStart bool
		v := self.Look(func(_ *member.View, s *netcache.State) {
			named, mayStart = s.Network.Active, s.MayStart(self.Addr)
		})
		switch c := v.Host.Condition; {
		case !c.Singleton || !v.Joined || named == "":
		case named != self.Addr:
			setActive(false)
		case mayStart || c.Active:
			setActive(true)
		}
		if v.Host.Condition.Singleton && v.OldClerk && !v.Office {
			self.Health.Warn("singleton-clerk", "upgrade bwaa on the clerk, %s: until then it chooses no host for "+
				"the bot, and this one runs it only if it did so before", v.Clerk.Addr)
		} else {
			self.Health.Clear("singleton-clerk")
		}
		v.Wait(ctx)
	}
}

// singletonAtRisk returns an error if a bot that must run once may run twice, or not at all.
func (c *clerk) singletonAtRisk() (err error) {
	c.self.Cache.View(func(s *netcache.State) {
		var singletons int
		var other *netcache.Bot
		for _, b := range s.Bots {
			if b.Condition.Singleton {
				singletons++
			} else if other == nil || b.Addr < other.Addr {
				other = b
			}
		}
		n := s.Network
		switch {
		case singletons == 0:
		case other != nil && other.Condition.Level == 0:
			err = fmt.Errorf("%s runs it too; upgrade bwaa there, and set bot.singleton", other.Addr)
		case other != nil:
			err = fmt.Errorf("%s runs it too; set bot.singleton there", other.Addr)
		case singletons > 1 && n.Active == n.Clerk && len(n.Settings.Deputies) == 0 && !n.ActiveByHand &&
			s.Bots[n.Clerk].Condition.KeepsData:
			err = errors.New("it keeps data, so it stays on the clerk's host, and no other takes over if that dies; " +
				"name deputies, or choose its host with bwaa activate")
		}
	})
	return err
}
