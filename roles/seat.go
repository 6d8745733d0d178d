package roles

import (
	"context"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
)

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
func (n *Node) awaitStore(ctx context.Context) bool {
	council, ok := n.opts.Council.(storedCouncil)
	for ok {
		err := council.Reopen()
		if n.opts.Health.Set("seat", "this deputy cannot open its Raft log", err); err == nil {
			break
		}
		if !retry.Sleep(ctx, n.cfg.Network.FailAfter/3) {
			return false
		}
	}
	return true
}

func (n *Node) deaf() bool {
	council, ok := n.opts.Council.(storedCouncil)
	return ok && council.Deaf()
}

// wantsSeat is the node's Status.Deputy. A clerk of any build unseats a deputy that says no.
func (n *Node) wantsSeat(v *view) bool { return n.opts.Council != nil && (!n.deaf() || v.unseated) }

// withCouncil adds a deputy's part to its answer to a ping.
func (n *Node) withCouncil(answer control.Pong, council Council) control.Pong {
	answer.Voters = council.Voters()
	answer.Council, answer.Seats, answer.Deaf = council.Founded(), len(answer.Voters), n.deaf()
	return answer
}

// earnSeat lets a deputy with an empty store take part in Raft, once it surely has no seat from
// before. In such a seat it could vote twice in a term, or for a log that lacks what it had confirmed.
func (n *Node) earnSeat(ctx context.Context) error {
	council, ok := n.opts.Council.(storedCouncil)
	if !ok {
		<-ctx.Done()
		return nil
	}
	defer n.opts.Health.Clear("seat")
	deafSince := time.Now()
	for ctx.Err() == nil {
		v := n.look(nil)
		if !council.Deaf() {
			n.opts.Health.Clear("seat")
			v.wait(ctx)
			deafSince = time.Now()
			continue
		}
		if time.Since(deafSince) > n.cfg.Network.FailAfter {
			n.opts.Health.Warn("seat", "this deputy has no Raft log, and does not vote until a majority of the "+
				"deputies has seated it anew; to go on without them, remove network.deputies")
		}
		if v.joined && v.self != nil && !v.self.Deputy && n.awaitUnseating(ctx, v) {
			if err := council.Listen(); err != nil {
				n.opts.Health.Warn("seat", "this deputy cannot write its Raft log: %v", err)
			} else {
				n.opts.Log.Info("this deputy has no earlier seat, and takes part in Raft")
			}
		}
		n.own.update(func(o *ownState) { o.unseated = false }) // which also has the status looked at again
		retry.Sleep(ctx, n.cfg.Network.FailAfter/30)
	}
	return nil
}

// awaitUnseating reports whether the clerk, in the epoch of v, has a council without this node.
func (n *Node) awaitUnseating(ctx context.Context, v *view) bool {
	_, pong, err := n.ping(ctx, v.clerk)
	if err == nil && pong.Seats > 1 && len(pong.Voters) == 0 {
		// An older clerk only counts its seats, so it is given time to act on this node's status.
		retry.Sleep(ctx, n.cfg.Network.FailAfter)
		_, pong, err = n.ping(ctx, v.clerk)
	}
	switch {
	case err != nil || !pong.Clerk || n.seatedIn(pong):
		return false
	case pong.Seats <= 1:
		return true // that needed nobody's consent, and the next seat needs this node to be listening
	}
	// The unseating may not have a majority yet. It has once the same clerk commits anything after it.
	n.own.update(func(o *ownState) { o.unseated = true })
	for {
		switch now := n.look(nil); {
		case now.version.Epoch != v.version.Epoch:
			return false
		case now.self != nil && now.self.Deputy:
			return true
		case !now.wait(ctx):
			return false
		}
	}
}

func (n *Node) seatedIn(council control.Pong) bool {
	if len(council.Voters) > 0 {
		return slices.Contains(council.Voters, n.key)
	}
	return council.Seats > 1 && council.Seats >= len(n.deputies())
}
