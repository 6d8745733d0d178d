package roles

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

func (n *Node) dueSloth(v *view) time.Duration {
	sources := sloth.Sources{Config: n.cfg.Sloth, Clerk: v.orders, Dispatcher: v.classOrder, Trial: v.host.TrialSloth}
	if v.earlyOrder != nil {
		sources.Clerk = append(slices.Clip(v.orders), *v.earlyOrder)
	}
	return sources.Resolve(string(v.host.Head))
}

// keepSloth keeps the delay in step with the orders.
func (n *Node) keepSloth(ctx context.Context) {
	for {
		v := n.look(nil)
		if delay := n.dueSloth(v); n.opts.Sloth.Set(delay) {
			_ = n.perform(ctx, v.role(), updateSloth, delay.String()) // it pays no delay, so it cannot be cut short
		}
		if !v.wait(ctx) {
			return
		}
	}
}

func (n *Node) setClassOrder(order *sloth.Order) error {
	n.own.update(func(o *ownState) { o.classOrder = order })
	return n.cache.SetNote(orderNote, order)
}

// giveOrder issues a change order, as the clerk or as a dispatcher, and returns it in full.
func (n *Node) giveOrder(ctx context.Context, order sloth.Order) (sloth.Order, error) {
	var err error
	v := n.look(func(_ *view, s *netcache.State) {
		if order.Heads, err = expandHeads(s, order.Heads); err == nil {
			order.NotHeads, err = expandHeads(s, order.NotHeads)
		}
	})
	if err == nil {
		err = order.Validate()
	}
	switch {
	case err != nil:
		return order, peer.Errorf(peer.BadRequest, "%v", err)
	case v.office:
		return order, n.Commit(netcache.Sloth(order))
	case v.rising:
		return order, n.giveEarlyOrder(ctx, order)
	case v.self == nil || v.self.Role != netcache.Dispatcher:
		return order, peer.Errorf(peer.Forbidden, "only the clerk or a dispatcher gives sloth orders: %v", n.needOffice())
	case !order.Covers(string(v.self.Head)):
		return order, peer.Errorf(peer.Forbidden, "a dispatcher's order is for its own class, %s, which this one leaves out", v.self.Head.Short())
	}
	order = sloth.Order{Delay: order.Delay, Heads: []string{string(v.self.Head)}, Epoch: v.version.Epoch, Seq: v.version.Seq}
	return order, n.setClassOrder(&order)
}

// giveEarlyOrder is for a restarted clerk that is still paying its sloth. The order
// re-times that wait first, or the very order that ends a long sloth would sit it out.
func (n *Node) giveEarlyOrder(ctx context.Context, order sloth.Order) error {
	n.own.update(func(o *ownState) { o.earlyOrder = &order })
	defer n.own.update(func(o *ownState) { o.earlyOrder = nil })
	for v := n.look(nil); v.rising; v = n.look(nil) {
		if !v.wait(ctx) {
			return ctx.Err()
		}
	}
	return n.Commit(netcache.Sloth(order))
}

// expandHeads completes abbreviated commits from those that the network knows.
func expandHeads(s *netcache.State, heads []string) ([]string, error) {
	var full []string
	for _, head := range heads {
		matches := map[netcache.Head]bool{}
		note := func(h netcache.Head) {
			if h.Valid() && len(head) >= 4 && strings.HasPrefix(string(h), strings.ToLower(head)) {
				matches[h] = true
			}
		}
		note(netcache.Head(strings.ToLower(head)))
		for _, b := range s.Bots {
			note(b.Head)
		}
		for _, to := range s.PRaction {
			note(*to)
		}
		if len(matches) != 1 {
			return nil, peer.Errorf(peer.BadRequest, "%.50q is neither a full commit nor the start of exactly one HEAD in the network", head)
		}
		for h := range matches {
			full = append(full, string(h))
		}
	}
	slices.Sort(full)
	return slices.Compact(full), nil
}
