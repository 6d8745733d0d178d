package roles

import (
	"context"
	"log/slog"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/netcache"
)

// Self is a node's account of itself.
type Self struct {
	Addr         netcache.Addr
	Head         netcache.Head
	Role         netcache.Role
	Rank         int // 0 except for testers
	User         string
	Sloth        time.Duration
	Healthy      bool // the bot is
	Behaviors    []api.Behavior
	Interactions []api.Interaction
}

// Self describes the node as it is now.
func (n *Node) Self() Self {
	v := n.self.Look(nil)
	s := Self{
		Addr: n.self.Addr, Head: v.Host.Head, Role: v.Role(), User: v.User, Healthy: v.Host.Healthy,
		Behaviors: n.bot.RoleChanges(), Interactions: n.router.Interactions(),
	}
	s.Sloth, _ = n.delay.Get()
	switch {
	case v.Self == nil || v.Self.Head != s.Head && s.Role != netcache.Clerk:
		s.Role = netcache.New // it has moved, and has yet to rejoin
	case s.Role == netcache.Tester:
		s.Rank = v.Self.Rank
	}
	return s
}

// logNews logs the network's activity. What is routine, or another host's business, is for debugging.
func logNews(self *member.Member, d netcache.Delta) {
	level := slog.LevelInfo
	switch d.Kind {
	case "status", "record", "prune", "free", "lineage":
		level = slog.LevelDebug
	case "decision":
		if own := listing(self); d.Rows.Decisions[self.Addr] == nil && (own == nil || own.Role != netcache.Clerk) {
			level = slog.LevelDebug
		}
	}
	self.Log.Log(context.Background(), level, clip.Line(d.Note, 1000), "version", d.Version.Seq)
}

// listing returns the row at the node's address, or nil.
func listing(self *member.Member) (b *netcache.Bot) {
	self.Cache.View(func(s *netcache.State) { b = s.Bots[self.Addr] })
	return b
}
