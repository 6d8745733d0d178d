package roles

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/batch"
	"github.com/bwaa-net/bwaa/internal/cluster/behavior"
	"github.com/bwaa-net/bwaa/internal/cluster/discovery"
	"github.com/bwaa-net/bwaa/internal/cluster/liveness"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/netcache"
)

// A registrar is the clerk's side of a check-in.
type registrar struct {
	common
	directory Directory
	monitor   *liveness.Monitor
	seat      *seat

	checkIns batch.Writer[netcache.Change]
	ranks    atomic.Pointer[map[bwaadcast.Speaker]bwaadcast.Post] // from RANK, if the clerk has lost its own
}

// serveCheckIn lists a bot that is known by its key, or proves the secret.
func (g *registrar) serveCheckIn(
	ctx context.Context, r peer.Request, request protocol.CheckInRequest,
) (protocol.CheckInReply, error) {
	reply := protocol.CheckInReply{Level: netcache.Level}
	if err := g.self.NeedOffice(); err != nil {
		return reply, err
	}
	if !r.Proved && !g.self.Knows(r.From, r.Key) {
		return reply, protocol.ErrStranger
	}
	change := netcache.CheckIn{
		Bot: netcache.Bot{
			Addr: r.From, Key: r.Key, User: request.User,
			Release: request.Release, Status: request.Status, Condition: request.Condition,
		},
		Reinit: request.Reinit, Report: request.Report, Late: request.Late, Rank: request.Rank,
	}
	var listed, classExists bool
	var refusal error
	g.self.Cache.View(func(s *netcache.State) {
		b, class := s.Bots[r.From], s.Class(request.Release.Head)
		listed, classExists = b != nil && b.Head == class.Head, class.Dispatcher != nil || len(class.Testers) > 0
		refusal = s.Admits(change.Bot)
		if former := s.Former[r.From]; former != nil {
			b = &former.Bot
		}
		if b != nil && b.Condition.Level < request.Condition.Level {
			request.Since = netcache.Version{} // its last build left out of the cache what it did not know
		}
	})
	if refusal != nil {
		return reply, refusal
	}
	if err := g.vetDeputy(ctx, r, request.Voters); err != nil {
		return reply, err
	}
	speaker := bwaadcast.Post{User: request.User, Addr: r.From, Key: r.Key, Head: request.Release.Head}.Speaker()
	if ranks := g.ranks.Load(); ranks != nil {
		change.Rank = cmp.Or(change.Rank, (*ranks)[speaker].Rank)
	}
	if !listed && r.From != g.self.Addr {
		if err := g.receive(ctx, r.From, classExists); err != nil {
			return reply, err
		}
		g.monitor.Hear(r.From)
	}
	err := g.checkIns.Write(change, func(all []netcache.Change) error { return g.self.Commit(netcache.Changes(all)) })
	if err == nil && r.From != g.self.Addr {
		reply.News = g.self.Cache.News(request.Since)
	}
	return reply, err
}

// receive performs the clerk's behaviors for a bot that shows up with a new HEAD.
func (g *registrar) receive(ctx context.Context, addr netcache.Addr, classExists bool) error {
	if err := g.bot.Perform(ctx, netcache.Clerk, behavior.HandleNewMember, string(addr)); err != nil {
		return err
	}
	if classExists {
		return g.bot.Perform(ctx, netcache.Clerk, behavior.JoinExistingClass, string(addr))
	}
	return g.bot.Perform(ctx, netcache.Clerk, behavior.CreateNewClass, string(addr))
}

// recoverRanks reads RANK if the clerk starts with nothing, which may mean a lost disk.
func (g *registrar) recoverRanks(ctx context.Context) {
	if g.self.Look(nil).Version != (netcache.Version{}) {
		return
	}
	read := make(chan struct{})
	go func() {
		defer close(read)
		ctx, cancel := context.WithTimeout(ctx, discovery.ChannelTimeout)
		defer cancel()
		ranks, _ := g.directory.Ranks(ctx) // the bots bring their own ranks too
		g.ranks.Store(&ranks)
	}()
	select {
	case <-read:
	case <-time.After(time.Second): // a long channel still helps those that come later
	}
}

// vetDeputy returns an error for a check-in that would let the wrong node speak Raft.
func (g *registrar) vetDeputy(ctx context.Context, r peer.Request, theirs []netcache.Key) error {
	ours := g.seat.voters()
	if len(ours) > 0 && len(theirs) > 0 &&
		!slices.ContainsFunc(theirs, func(key netcache.Key) bool { return slices.Contains(ours, key) }) {
		// Raft would take the two logs for one.
		return peer.Errorf(peer.NotClerk,
			"this deputy has another clerk's Raft log; if that clerk is gone for good, "+
				"start this node once without network.deputies")
	}
	var newKey bool
	g.self.Cache.View(func(s *netcache.State) { newKey = s.Trusted(r.From) && !s.Knows(r.From, r.Key) })
	if newKey {
		if _, _, err := g.router.Ping(ctx, peer.Target{Addr: r.From, Key: r.Key}); err != nil {
			return peer.Errorf(peer.Refused,
				"%s is a deputy's address, and the clerk does not find this node there: %v", r.From, err)
		}
	}
	return nil
}

// serveCallBack shows a host that is being set up whether its address can be reached.
func (g *registrar) serveCallBack(ctx context.Context, r peer.Request, none struct{}) (struct{}, error) {
	if !r.Proved || !r.From.Valid() {
		return none, protocol.ErrStranger
	}
	if _, _, err := g.router.Ping(ctx, peer.Target{Addr: r.From, Key: r.Key}); err != nil || r.From == g.self.Addr {
		return none, peer.Errorf(peer.Refused, "%v", cmp.Or(err, errors.New("that is the clerk's own address")))
	}
	return none, nil
}
