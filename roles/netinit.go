package roles

import (
	"context"
	"errors"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/behavior"
	"github.com/bwaa-net/bwaa/internal/cluster/discovery"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

// slothLag is how long a bot keeps a change of its sloth to itself, so that an order to
// every bot is not slowed by their reports of it.
const slothLag = 500 * time.Millisecond

// A joiner gets its node listed, and keeps what the clerk says of it true.
type joiner struct {
	common
	directory Directory
	host      Host
	finder    *discovery.Finder
	orders    *behavior.Orders
	seat      *seat
}

func (j *joiner) identify(ctx context.Context) (bool, error) {
	backoff := retry.Backoff{Min: 250 * time.Millisecond, Max: time.Minute}
	for {
		user, clerk, err := j.directory.Identify(ctx)
		if _, fatal := errors.AsType[*config.Error](err); fatal {
			return false, err
		}
		j.self.Health.Set("identity",
			"this node cannot join the network before it knows its account on "+j.self.Config.ForgeName(), err)
		if err == nil {
			j.self.SetUser(user)
			return clerk, nil
		}
		if !backoff.Wait(ctx) {
			return false, ctx.Err()
		}
	}
}

// A reason says why a node is to check in.
type reason int

const (
	noReason    reason = iota
	toJoin             // it has started, moved to another HEAD or been unlisted
	toReinit           // it is next in line for its class's empty seat
	toReport           // it has a report, or news of itself
	toShowSloth        // only its sloth has changed
)

func (j *joiner) reasonNow(v *member.View, s *netcache.State, reports *reporter) reason {
	status := j.status(v)
	switch {
	case v.Role() == netcache.New || v.Self.Head != v.Host.Head:
		return toJoin
	case v.Dispatcher == nil && s.Class(v.Self.Head).Testers[0] == v.Self:
		return toReinit
	case reports.due(v, s) || !v.Self.SameRelease(v.Host.Release):
		return toReport
	case !v.OldClerk && v.Self.Condition != v.Condition():
		return toReport
	case v.Self.Status == status:
		return noReason
	}
	if status.Sloth = v.Self.Sloth; v.Self.Status == status {
		return toShowSloth
	}
	return toReport
}

func (j *joiner) status(v *member.View) netcache.Status {
	deputy := j.seat.council != nil // which the clerk's own list may not say yet
	return netcache.Status{
		Tests: v.Host.Tests && !deputy, Strangers: v.Host.Strangers, Healthy: v.Host.Healthy,
		Deputy: j.seat.wanted(), Sloth: netcache.Duration(j.orders.Due(v)),
	}
}

// stayListed checks in whenever the clerk's list and this node disagree, and retries
// for as long as the clerk is away.
func (j *joiner) stayListed(ctx context.Context) error {
	backoff := retry.Backoff{Min: 20 * time.Millisecond, Max: j.self.Config.Network.FailAfter / 3}
	var paid reason // the behavior that has been performed for the check-in under way
	var showAt time.Time
	reports := newReporter(j.self.Addr, j.host)
	for ctx.Err() == nil {
		var due reason
		v := j.self.Look(func(v *member.View, s *netcache.State) { due = j.reasonNow(v, s, reports) })
		j.warnOfOldClerk(v)
		if due != toShowSloth {
			showAt = time.Time{}
		} else if showAt.IsZero() {
			showAt = time.Now().Add(slothLag)
		}
		switch {
		case due == noReason:
			paid = noReason
			j.self.Health.Clear("check-in")
			v.Wait(ctx)
			continue
		case time.Now().Before(showAt):
			v.WaitUntil(ctx, time.After(time.Until(showAt)))
			continue
		case due != paid && (due == toJoin || due == toReinit):
			paid = due
			j.announce(ctx, v, due)
			continue // much may have changed while it paid its sloth
		}
		err := j.checkIn(ctx, v, due, reports)
		if fatal := j.hopeless(v, err); fatal != nil {
			return fatal
		}
		if ctx.Err() == nil {
			j.self.Health.Set("check-in", "cannot check in with the clerk", err)
		}
		if err == nil {
			paid = noReason
			backoff.Reset()
		} else {
			backoff.Wait(ctx)
		}
	}
	return nil
}

func (j *joiner) warnOfOldClerk(v *member.View) {
	if v.OldClerk && !v.Office && v.Clerk.Addr != j.self.Addr {
		j.self.Health.Warn("old-clerk", "upgrade bwaa on the clerk, %s: until then, if a release breaks after its "+
			"start, this host rolls back, but no verdict is revised and no other host goes back", v.Clerk.Addr)
	} else {
		j.self.Health.Clear("old-clerk")
	}
}

func (j *joiner) announce(ctx context.Context, v *member.View, due reason) {
	b, role := behavior.Netinit, v.Role()
	if due == toReinit || role != netcache.New {
		b = behavior.Reinit
	}
	_ = j.bot.Perform(ctx, role, b, "") // the caller looks at ctx next
}

// hopeless returns an error if a node that has never joined cannot join as it is set
// up. One that has joined before keeps its bot running, whatever the clerk says.
func (j *joiner) hopeless(v *member.View, err error) error {
	if v.Clerk.Key != "" && v.Version != (netcache.Version{}) {
		return nil
	}
	switch peer.CodeOf(err) {
	case peer.Stranger:
		return j.self.Config.Errorf("network.secret",
			"is wrong: the clerk has another secret; copy it, or join with a new line from bwaa invite")
	case peer.Mismatch:
		return err
	default:
		return nil
	}
}

// checkIn tells the clerk how this node stands, and takes the role that it is given.
func (j *joiner) checkIn(ctx context.Context, v *member.View, due reason, reports *reporter) error {
	request := protocol.CheckInRequest{
		Since: v.Version, User: v.User, Reinit: due == toReinit, Voters: j.seat.voters(),
		Release: v.Host.Release, Status: j.status(v), Condition: v.Condition(),
	}
	if v.Self != nil && v.Self.Head == v.Host.Head {
		request.Rank = v.Self.Rank
	}
	j.self.Cache.View(func(s *netcache.State) { request.Report, request.Late = reports.next(v, s) })
	clerk, reply, err := j.finder.CheckIn(ctx, v, request)
	if peer.CodeOf(err) == peer.Refused && request.Report != nil && v.OldClerk {
		// That build refuses the whole check-in for a report that it does not like.
		refusal, bare := err, request
		bare.Report = nil
		if clerk, reply, err = j.finder.CheckIn(ctx, v, bare); err == nil {
			j.self.Log.Warn("the clerk does not take this node's report", "reason", refusal)
		}
	}
	if err != nil {
		return err
	}
	if err := j.self.Trust(clerk); err != nil {
		return err
	}
	if err := j.router.Learn(ctx, clerk, reply.News); err != nil {
		return err
	}
	reports.taken(v, request, reply.Level, j.self.Look(nil).Version)
	now := j.self.Look(nil).Self
	if now == nil {
		return errors.New("the clerk has not listed this node")
	}
	if v.Role() == netcache.New || now.Head != v.Self.Head || now.Role != v.Self.Role || now.Rank != v.Self.Rank {
		return j.become(ctx, now.Role)
	}
	return nil
}

// become takes up a role, and says so.
func (j *joiner) become(ctx context.Context, role netcache.Role) error {
	b := map[netcache.Role]behavior.Name{
		netcache.Clerk:      behavior.BecomeClerk,
		netcache.Dispatcher: behavior.BecomeDispatcher,
		netcache.Tester:     behavior.BecomeTester,
	}[role]
	if err := j.bot.Perform(ctx, netcache.New, b, ""); err != nil {
		return err
	}
	j.self.Join()
	j.bot.Introduce()
	return nil
}
