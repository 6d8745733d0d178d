package roles

import (
	"context"
	"errors"

	"github.com/bwaa-net/bwaa/internal/cluster/behavior"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/netcache"
)

// routeOperator has the node serve the commands of its own command line.
func routeOperator(n *Node, host Host, orders *behavior.Orders) {
	Operate(n, control.Sloth, orders.Give)
	Operate(n, control.Retry, func(_ context.Context, pr int) (control.None, error) {
		return control.None{}, n.self.Commit(netcache.Retry(pr))
	})
	Operate(n, control.Pause, func(_ context.Context, pause bool) (control.Standstill, error) {
		if err := n.self.Commit(netcache.Pause(pause)); err != nil {
			return control.Standstill{}, err
		}
		if err := n.clerk.standstill(); err != nil {
			return control.Standstill{Reason: err.Error()}, nil //nolint:nilerr // the order was carried out
		}
		return control.Standstill{}, nil
	})
	Operate(n, control.RollbackAll, func(context.Context, control.None) (control.Retreat, error) {
		return rollBackAll(n.self)
	})
	Operate(n, control.Evict, func(_ context.Context, addr netcache.Addr) (control.None, error) {
		return control.None{}, n.self.Commit(netcache.Evict(addr))
	})
	Operate(n, control.Activate, func(_ context.Context, addr netcache.Addr) (control.None, error) {
		return control.None{}, n.self.Commit(netcache.Activate(addr))
	})
	Operate(n, control.Clerk, func(context.Context, control.None) (peer.Target, error) {
		return n.self.Look(nil).Clerk, nil
	})
	Operate(n, control.Upgrade, func(ctx context.Context, rev string) (netcache.Result, error) {
		return host.Upgrade(ctx, rev, n.target())
	})
	Operate(n, control.Rollback, func(ctx context.Context, _ control.None) (netcache.Result, error) {
		return host.Rollback(ctx, n.target())
	})
}

func rollBackAll(self *member.Member) (retreat control.Retreat, _ error) {
	if err := self.Commit(netcache.RollBack{}); err != nil {
		return retreat, err
	}
	self.Cache.View(func(s *netcache.State) {
		retreat.From = s.Network.Base.Tip
		for _, b := range s.BotList() {
			switch {
			case b.Home != retreat.From:
			case b.Condition.Fallback != "":
				retreat.Going = append(retreat.Going, b.Addr)
			default:
				retreat.Staying = append(retreat.Staying, b.Addr)
			}
		}
	})
	return retreat, nil
}

// Operate has the node serve a command to its own operator, who gets any error in full.
// It must be called before the node serves requests.
func Operate[Req, Rep any](n *Node, command control.Command[Req, Rep], serve func(context.Context, Req) (Rep, error)) {
	op := protocol.Op[Req, Rep]{Name: string(command)}
	protocol.Handle(n.router, op, protocol.Operator,
		func(ctx context.Context, _ peer.Request, request Req) (Rep, error) {
			// A command that has begun is finished even if the operator hangs up, but not if the node stops.
			// The cause tells the host whether its bot is to go on, as after a reload.
			ctx, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
			defer cancel(nil)
			defer context.AfterFunc(n.life, func() { cancel(context.Cause(n.life)) })()
			reply, err := serve(ctx, request)
			if _, refusal := errors.AsType[*peer.Error](err); err != nil && !refusal {
				err = peer.Errorf(peer.Refused, "%v", err)
			}
			return reply, err
		})
}

// target returns the commit to which the waves are taking the bots.
func (n *Node) target() (head netcache.Head) {
	n.self.Cache.View(func(s *netcache.State) { head = s.Network.Rollout.Target })
	return head
}
