package web

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

func (s *Server) netinit(w http.ResponseWriter, _ *http.Request) error {
	return s.send(w, http.StatusOK, s.netinitPage())
}

func (s *Server) netcache(w http.ResponseWriter, _ *http.Request) error {
	return s.send(w, http.StatusOK, s.netcachePage())
}

func (s *Server) fleet(w http.ResponseWriter, _ *http.Request) error {
	return s.send(w, http.StatusOK, s.fleetPage())
}

func (s *Server) fleetPage() (page api.Fleet) {
	s.opts.Node.View(func(state *netcache.State) { page = s.opts.Fleet(state) })
	return page
}

// door asks the node, as its operator would. It returns nil if there is none.
func (s *Server) door() *api.Door {
	request := peer.Request{Op: string(control.Traffic), Key: s.opts.Identity.Key, Body: []byte("{}")}
	reply, _ := s.opts.Node.Serve(context.Background(), request)
	door, _ := reply.(*api.Door)
	return door
}

func (s *Server) netinitPage() api.Netinit {
	self := s.opts.Node.Self()
	page := api.Netinit{
		ID: netcache.ID(self.Addr, self.Head, self.Role), Addr: self.Addr, User: self.User,
		Repo: s.opts.Config.GitHub.Repo, Role: self.Role, Head: self.Head, Rank: rankOf(self.Rank),
		Sloth: netcache.Duration(self.Sloth), Healthy: self.Healthy, Warnings: s.opts.Health.List(),
		Behaviors: self.Behaviors, Interactions: self.Interactions, Door: s.door(),
	}
	s.opts.Node.View(func(state *netcache.State) {
		from := viewOf{state}
		page.Snapshot = api.Snapshot{
			Version: state.Version.Seq, Bots: each(state.BotList(), from.bot),
			Classes: each(state.Classes(), from.class),
		}
	})
	return page
}

func (s *Server) netcachePage() (page api.Netcache) {
	self := s.opts.Node.Self()
	s.opts.Node.View(func(state *netcache.State) {
		n, from := state.Network, viewOf{state}
		isSelf := func(b *netcache.Bot) bool { return b.Addr == self.Addr }
		page = api.Netcache{
			Bots:     each(slices.DeleteFunc(state.BotList(), isSelf), from.bot),
			Class:    from.class(state.Class(self.Head)),
			PRaction: map[string]netcache.Head{},
			Pulls: each(slices.Sorted(maps.Keys(state.Pulls)), func(pr int) api.Pull {
				pull := state.Pulls[pr]
				return api.Pull{PullRef: pull.PullRef, Title: pull.Title, Author: pull.Author}
			}),
			Queue:     each(state.Queue(n.Home), func(t *netcache.Trial) string { return t.ID }),
			Trials:    each(state.TrialList(), (*netcache.Trial).Public),
			Decisions: decisionsOf(state),
			Rollout: api.Rollout{
				Branch: n.Base.Branch, Tip: n.Base.Tip, Target: n.Rollout.Target, Home: n.Home,
				Paused: n.Paused, Halted: n.Rollout.Halted,
			},
			Deltas: each(state.History, func(e netcache.Event) api.Delta {
				return api.Delta{Version: e.Version.Seq, At: e.At, Kind: e.Kind, Note: e.Note}
			}),
		}
		for key, to := range state.PRaction {
			page.PRaction[key] = *to
		}
	})
	return page
}

// each maps a list to one that is never nil, so that JSON shows [].
func each[From, To any](list []From, convert func(From) To) []To {
	out := make([]To, len(list))
	for i, item := range list {
		out[i] = convert(item)
	}
	return out
}

func rankOf(rank int) *int {
	if rank == 0 {
		return nil
	}
	return &rank
}

// viewOf turns a state's rows into the pages' own.
type viewOf struct{ *netcache.State }

func (v viewOf) bot(b *netcache.Bot) api.Bot {
	bot := api.Bot{
		ID: b.ID(), Addr: b.Addr, Head: b.Head, Role: b.Role, User: b.User,
		Rank: rankOf(b.Rank), Healthy: b.Healthy, Sloth: b.Sloth,
	}
	bot.Watching = b.Condition.Watching
	if b.Condition.Active {
		bot.Singleton = api.Active
	} else if b.Condition.Singleton {
		bot.Singleton = api.Standby
	}
	if job := v.Jobs[b.Addr]; job != nil {
		bot.Job = job.Kind
	}
	return bot
}

func (v viewOf) class(c netcache.Class) api.Class {
	class := api.Class{Head: c.Head, Bots: each(c.Bots(), func(b *netcache.Bot) netcache.Addr { return b.Addr })}
	if behind, _ := v.Behind(c.Head); behind != netcache.Unrelated {
		class.Behind = &behind
	}
	if c.Dispatcher != nil {
		class.Dispatcher = new(c.Dispatcher.Addr)
	}
	return class
}

func decisionsOf(state *netcache.State) []api.Decision {
	list := []api.Decision{}
	for addr, decisions := range state.Decisions {
		for _, d := range *decisions {
			list = append(list, api.Decision{Addr: addr, Decision: d})
		}
	}
	slices.SortFunc(list, func(a, b api.Decision) int {
		return cmp.Or(a.At.Compare(b.At), cmp.Compare(a.Addr, b.Addr), cmp.Compare(a.Head, b.Head))
	})
	return list
}
