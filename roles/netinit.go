package roles

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

// slothLag is how long a bot keeps a change of its sloth to itself, so that an order to
// every bot is not slowed by their reports of it.
const slothLag = 500 * time.Millisecond

// belong gets the node into the network and keeps it there.
func (n *Node) belong(ctx context.Context) error {
	wouldBeClerk, err := n.identify(ctx)
	if err != nil {
		return err
	}
	if n.opts.Council != nil {
		return n.deputise(ctx, wouldBeClerk)
	}
	if wouldBeClerk && len(n.cfg.Network.Deputies) > 0 {
		return n.cfg.Errorf("network.deputies", "lacks the clerk's own address, %s", n.addr)
	}
	if wouldBeClerk {
		if err := n.runForOffice(ctx); err != nil {
			return err
		}
	}
	return n.stayListed(ctx)
}

func (n *Node) identify(ctx context.Context) (bool, error) {
	backoff := retry.Backoff{Min: 250 * time.Millisecond, Max: time.Minute}
	for {
		user, clerk, err := n.opts.Directory.Identify(ctx)
		if _, fatal := errors.AsType[*config.Error](err); fatal {
			return false, err
		}
		n.opts.Health.Set("identity", "cannot join before GitHub says who this node is", err)
		if err == nil {
			n.own.update(func(o *ownState) { o.user = user })
			return clerk, nil
		}
		if !backoff.Wait(ctx) {
			return false, ctx.Err()
		}
	}
}

// An errand is a reason to check in.
type errand int

const (
	noErrand    errand = iota
	toJoin             // it has started, moved to another HEAD or been unlisted
	toReinit           // it is next in line for its class's empty seat
	toReport           // it has a report, or news of itself
	toShowSloth        // only its sloth has changed
)

func (n *Node) errand(v *view, s *netcache.State, reports *reporter) errand {
	status := n.status(v)
	switch {
	case v.role() == netcache.New || v.self.Head != v.host.Head:
		return toJoin
	case v.dispatcher == nil && s.Class(v.self.Head).Testers[0] == v.self:
		return toReinit
	case reports.due(v, s) || !v.self.SameRelease(v.host.Release):
		return toReport
	case !v.oldClerk && v.self.Condition != v.condition():
		return toReport
	case v.self.Status == status:
		return noErrand
	}
	if status.Sloth = v.self.Sloth; v.self.Status == status {
		return toShowSloth
	}
	return toReport
}

func (n *Node) status(v *view) netcache.Status {
	deputy := n.opts.Council != nil // which the clerk's own list may not say yet
	return netcache.Status{Tests: v.host.Tests && !deputy, Strangers: v.host.Strangers, Healthy: v.host.Healthy, Deputy: n.wantsSeat(v), Sloth: netcache.Duration(n.dueSloth(v))}
}

// stayListed checks in whenever the clerk's list and this node disagree, and retries
// for as long as the clerk is away.
func (n *Node) stayListed(ctx context.Context) error {
	backoff := retry.Backoff{Min: 20 * time.Millisecond, Max: n.cfg.Network.FailAfter / 3}
	var paid errand // the behavior that has been performed for the check-in under way
	var showAt time.Time
	reports := newReporter(n.addr, n.opts.Host)
	for ctx.Err() == nil {
		var due errand
		v := n.look(func(v *view, s *netcache.State) { due = n.errand(v, s, reports) })
		n.warnOfOldClerk(v)
		if due != toShowSloth {
			showAt = time.Time{}
		} else if showAt.IsZero() {
			showAt = time.Now().Add(slothLag)
		}
		switch {
		case due == noErrand:
			paid = noErrand
			n.opts.Health.Clear("check-in")
			v.wait(ctx)
			continue
		case time.Now().Before(showAt):
			v.waitUntil(ctx, time.After(time.Until(showAt)))
			continue
		case due != paid && (due == toJoin || due == toReinit):
			paid = due
			n.announceErrand(ctx, v, due)
			continue // much may have changed while it paid its sloth
		}
		err := n.checkIn(ctx, v, due, reports)
		if fatal := n.hopeless(v, err); fatal != nil {
			return fatal
		}
		if ctx.Err() == nil {
			n.opts.Health.Set("check-in", "cannot check in with the clerk", err)
		}
		if err == nil {
			paid = noErrand
			backoff.Reset()
		} else {
			backoff.Wait(ctx)
		}
	}
	return nil
}

func (n *Node) warnOfOldClerk(v *view) {
	if v.oldClerk && !v.office && v.clerk.Addr != n.addr {
		n.opts.Health.Warn("old-clerk", "upgrade bwaa on the clerk, %s: until then this host leaves a release that "+
			"breaks late, but no verdict is revised and no other host goes back", v.clerk.Addr)
	} else {
		n.opts.Health.Clear("old-clerk")
	}
}

func (n *Node) announceErrand(ctx context.Context, v *view, due errand) {
	b, role := netinit, v.role()
	if due == toReinit || role != netcache.New {
		b = reinit
	}
	_ = n.perform(ctx, role, b, "") // the caller looks at ctx next
}

// hopeless returns an error if a node that has never joined cannot join as it is set
// up. One that has joined before keeps its bot running, whatever the clerk says.
func (n *Node) hopeless(v *view, err error) error {
	if v.clerk.Key != "" && v.version != (netcache.Version{}) {
		return nil
	}
	switch peer.CodeOf(err) {
	case peer.Stranger:
		return n.cfg.Errorf("network.secret", "is wrong: the clerk has another secret")
	case peer.Mismatch:
		return err
	default:
		return nil
	}
}

// checkIn tells the clerk how this node stands, and takes the role that it is given.
func (n *Node) checkIn(ctx context.Context, v *view, due errand, reports *reporter) error {
	request := checkInRequest{
		Since: v.version, User: v.user, Reinit: due == toReinit, Voters: n.voters(),
		Release: v.host.Release, Status: n.status(v), Condition: v.condition(),
	}
	if v.self != nil && v.self.Head == v.host.Head {
		request.Rank = v.self.Rank
	}
	n.cache.View(func(s *netcache.State) { request.Report, request.Late = reports.next(v, s) })
	clerk, reply, err := n.search.checkIn(ctx, v, request)
	if peer.CodeOf(err) == peer.Refused && request.Report != nil && v.oldClerk {
		// That build refuses the whole check-in for a report that it does not like.
		refusal, bare := err, request
		bare.Report = nil
		if clerk, reply, err = n.search.checkIn(ctx, v, bare); err == nil {
			n.opts.Log.Warn("the clerk does not take this node's report", "reason", refusal)
		}
	}
	if err != nil {
		return err
	}
	if err := n.trust(clerk); err != nil {
		return err
	}
	if err := n.learn(ctx, clerk, reply.News); err != nil {
		return err
	}
	reports.taken(v, request, reply.Level, n.look(nil).version)
	now := n.look(nil).self
	if now == nil {
		return errors.New("the clerk has not listed this node")
	}
	if v.role() == netcache.New || now.Head != v.self.Head || now.Role != v.self.Role || now.Rank != v.self.Rank {
		return n.become(ctx, now.Role)
	}
	return nil
}

// become takes up a role, and says so.
func (n *Node) become(ctx context.Context, role netcache.Role) error {
	b := map[netcache.Role]behavior{netcache.Clerk: becomeClerk, netcache.Dispatcher: becomeDispatcher, netcache.Tester: becomeTester}[role]
	if err := n.perform(ctx, netcache.New, b, ""); err != nil {
		return err
	}
	n.own.update(func(o *ownState) { o.joined = true })
	n.Introduce()
	return nil
}

// Introduce posts the bot's role to NETINIT, and a tester's rank to RANK.
func (n *Node) Introduce() {
	self := n.look(nil).self
	if self == nil {
		return
	}
	n.post(bwaadcast.Post{Channel: bwaadcast.Netinit, Key: n.key,
		Text: fmt.Sprintf("I have joined the network as %s of `%s`.", self.Title(), self.Head.Short())})
	if self.Role == netcache.Tester {
		n.post(bwaadcast.Post{Channel: bwaadcast.Rank, Key: n.key,
			Text: fmt.Sprintf("My HEAD is `%s` and my rank is %d.", self.Head.Short(), self.Rank)})
	}
}
