package roles

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

func (n *Node) operatorRoutes() {
	Operate(n, control.Sloth, n.giveOrder)
	Operate(n, control.Retry, func(_ context.Context, pr int) (control.None, error) {
		return control.None{}, n.Commit(netcache.Retry(pr))
	})
	Operate(n, control.Pause, func(_ context.Context, pause bool) (control.Standstill, error) {
		if err := n.Commit(netcache.Pause(pause)); err != nil {
			return control.Standstill{}, err
		}
		if err := n.standstill(); err != nil {
			return control.Standstill{Reason: err.Error()}, nil //nolint:nilerr // the order was carried out
		}
		return control.Standstill{}, nil
	})
	Operate(n, control.RollbackAll, func(context.Context, control.None) (control.Retreat, error) {
		return n.rollBackAll()
	})
	Operate(n, control.Evict, func(_ context.Context, addr netcache.Addr) (control.None, error) {
		return control.None{}, n.Commit(netcache.Evict(addr))
	})
	Operate(n, control.Clerk, func(context.Context, control.None) (peer.Target, error) { return n.look(nil).clerk, nil })
	Operate(n, control.Upgrade, func(ctx context.Context, rev string) (netcache.Result, error) {
		return n.opts.Host.Upgrade(ctx, rev, n.target())
	})
	Operate(n, control.Rollback, func(ctx context.Context, _ control.None) (netcache.Result, error) {
		return n.opts.Host.Rollback(ctx, n.target())
	})
}

func (n *Node) rollBackAll() (retreat control.Retreat, _ error) {
	if err := n.Commit(netcache.RollBack{}); err != nil {
		return retreat, err
	}
	n.cache.View(func(s *netcache.State) {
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
	route(n, op[Req, Rep]{name: string(command)}, operator, func(ctx context.Context, _ peer.Request, request Req) (Rep, error) {
		// A command that has begun is finished even if the operator hangs up, but not if the node stops.
		ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
		defer cancel()
		defer context.AfterFunc(n.life, cancel)()
		reply, err := serve(ctx, request)
		if _, refusal := errors.AsType[*peer.Error](err); err != nil && !refusal {
			err = peer.Errorf(peer.Refused, "%v", err)
		}
		return reply, err
	})
}

// target returns the commit to which the waves are taking the bots.
func (n *Node) target() (head netcache.Head) {
	n.cache.View(func(s *netcache.State) { head = s.Network.Rollout.Target })
	return head
}

// SetRecord puts one of this bot's opaque records in the network cache, as JSON. A nil
// value deletes it.
func (n *Node) SetRecord(ctx context.Context, name string, value any) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return ask(ctx, n, opRecord, netcache.Record{Name: name, Value: text})
}

// Nudge tells the clerk that GitHub has news, of the given pull request if that is not 0.
func (n *Node) Nudge(ctx context.Context, pr int) error { return ask(ctx, n, opNudge, pr) }
