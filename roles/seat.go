package roles

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// A seat is a node's place among the deputies, if it has one.
type seat struct {
	common
	council  Council     // nil unless the node is a deputy
	unseated atomic.Bool // its store is empty, and the clerk has said that it has no seat
}

// A storedCouncil is a Council whose store may be out of reach, or may have been lost.
type storedCouncil interface {
	// Reopen opens the store, if a full disk has kept it shut.
	Reopen() error
	// Deaf reports whether the deputy stays out of Raft, since it may have votes that it has forgotten.
	Deaf() bool
	// Listen ends that, for good.
	Listen() error
}

// awaitStore reports whether the council's store is open, which it is unless ctx has ended.
func (s *seat) awaitStore(ctx context.Context) bool {
	council, ok := s.council.(storedCouncil)
	for ok {
		err := council.Reopen()
		if s.self.Health.Set("seat", "this deputy cannot open its Raft log", err); err == nil {
			break
		}
		if !retry.Sleep(ctx, s.self.Config.Network.FailAfter/3) {
			return false
		}
	}
	return true
}

func (s *seat) deaf() bool {
	council, ok := s.council.(storedCouncil)
	return ok && council.Deaf()
}

// wanted is the node's Status.Deputy. A clerk of any build unseats a deputy that says no.
func (s *seat) wanted() bool { return s.council != nil && (!s.deaf() || s.unseated.Load()) }

func (s *seat) setUnseated(unseated bool) {
	s.unseated.Store(unseated)
	s.self.Wake()
}

// voters is empty for a node that is in no council.
func (s *seat) voters() []netcache.Key {
	if s.council == nil {
		return nil
	}
	return s.council.Voters()
}

func (s *seat) servePing(context.Context, peer.Request, struct{}) (control.Pong, error) {
	answer := control.Pong{Clerk: s.self.Standing().Office}
	if s.council != nil {
		answer.Voters = s.voters()
		answer.Council, answer.Seats, answer.Deaf = s.council.Founded(), len(answer.Voters), s.deaf()
	}
	return answer, nil
}

// earn lets a deputy with an empty store take part in Raft, once it surely has no seat from
// before. In such a seat it could vote twice in a term, or for a log that lacks what it had confirmed.
func (s *seat) earn(ctx context.Context) error {
	council, ok := s.council.(storedCouncil)
	if !ok {
		<-ctx.Done()
		return nil
	}
	defer s.self.Health.Clear("seat")
	deafSince := time.Now()
	for ctx.Err() == nil {
		v := s.self.Look(nil)
		if !council.Deaf() {
			s.self.Health.Clear("seat")
			v.Wait(ctx)
			deafSince = time.Now()
			continue
		}
		if time.Since(deafSince) > s.self.Config.Network.FailAfter {
			s.self.Health.Warn("seat", "this deputy has no Raft log, and does not vote until a majority of the "+
				"deputies has admitted it again; to go on without them, remove network.deputies")
		}
		if v.Joined && v.Self != nil && !v.Self.Deputy && s.awaitUnseating(ctx, v) {
			if err := council.Listen(); err != nil {
				s.self.Health.Warn("seat", "this deputy cannot write its Raft log: %v", err)
			} else {
				s.self.Log.Info("this deputy has no earlier seat, and takes part in Raft")
			}
		}
		s.setUnseated(false) // which also has the status looked at again
		retry.Sleep(ctx, s.self.Config.Network.FailAfter/30)
	}
	return nil
}

// awaitUnseating reports whether the clerk, in the epoch of v, has a council without this node.
func (s *seat) awaitUnseating(ctx context.Context, v *member.View) bool {
	_, pong, err := s.router.Ping(ctx, v.Clerk)
	if err == nil && pong.Seats > 1 && len(pong.Voters) == 0 {
		// An older clerk only counts its seats, so it is given time to act on this node's status.
		retry.Sleep(ctx, s.self.Config.Network.FailAfter)
		_, pong, err = s.router.Ping(ctx, v.Clerk)
	}
	switch {
	case err != nil || !pong.Clerk || s.seatedIn(pong):
		return false
	case pong.Seats <= 1:
		return true // that needed nobody's consent, and the next seat needs this node to be listening
	}
	// The unseating may not have a majority yet. It has once the same clerk commits anything after it.
	s.setUnseated(true)
	for {
		switch now := s.self.Look(nil); {
		case now.Version.Epoch != v.Version.Epoch:
			return false
		case now.Self != nil && now.Self.Deputy:
			return true
		case !now.Wait(ctx):
			return false
		}
	}
}

func (s *seat) seatedIn(council control.Pong) bool {
	if len(council.Voters) > 0 {
		return slices.Contains(council.Voters, s.self.Key)
	}
	return council.Seats > 1 && council.Seats >= len(s.self.Deputies())
}
