package behavior

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// classNote keeps the dispatcher's order in the cache.
const classNote = "class-order"

// Orders keeps a bot's sloth at what its config, the clerk and its dispatcher say.
type Orders struct {
	self *member.Member
	bot  *Performer

	class atomic.Pointer[sloth.Order] // from its dispatcher, or from itself as one
	early atomic.Pointer[sloth.Order] // from its operator, before it had the office to give it
}

// NewOrders sets the performer's delay from the orders that the cache holds.
func NewOrders(self *member.Member, bot *Performer) (*Orders, error) {
	o := &Orders{self: self, bot: bot}
	var class *sloth.Order
	if err := self.Cache.Note(classNote, &class); err != nil {
		return nil, fmt.Errorf("reading the dispatcher's sloth order: %w", err)
	}
	o.class.Store(class)
	bot.delay.Set(o.Due(self.Look(nil)))
	return o, nil
}

// Due returns the delay that the orders ask for.
func (o *Orders) Due(v *member.View) time.Duration {
	sources := sloth.Sources{
		Config: o.self.Config.Sloth, Clerk: v.Orders, Dispatcher: o.Class(), Trial: v.Host.TrialSloth,
	}
	if early := o.early.Load(); early != nil {
		sources.Clerk = append(slices.Clip(v.Orders), *early)
	}
	return sources.Resolve(string(v.Host.Head))
}

// Class returns the dispatcher's order, or nil.
func (o *Orders) Class() *sloth.Order { return o.class.Load() }

// SetClass takes an order of the dispatcher's.
func (o *Orders) SetClass(order *sloth.Order) error {
	o.class.Store(order)
	o.self.Wake()
	return o.self.Cache.SetNote(classNote, order)
}

func (o *Orders) setEarly(order *sloth.Order) {
	o.early.Store(order)
	o.self.Wake()
}

// Run keeps the delay in step with the orders.
func (o *Orders) Run(ctx context.Context) {
	for {
		v := o.self.Look(nil)
		if delay := o.Due(v); o.bot.delay.Set(delay) {
			_ = o.bot.Perform(ctx, v.Role(), updateSloth, delay.String()) // it pays no delay, so it cannot be cut short
		}
		if !v.Wait(ctx) {
			return
		}
	}
}

// Give issues a change order, as the clerk or as a dispatcher, and returns it in full.
func (o *Orders) Give(ctx context.Context, order sloth.Order) (sloth.Order, error) {
	var err error
	v := o.self.Look(func(_ *member.View, s *netcache.State) {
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
	case v.Office:
		return order, o.self.Commit(netcache.Sloth(order))
	case v.Rising:
		return order, o.giveEarly(ctx, order)
	case v.Self == nil || v.Self.Role != netcache.Dispatcher:
		return order, peer.Errorf(peer.Forbidden,
			"only the clerk or a dispatcher gives sloth orders: %v", o.self.NeedOffice())
	case !order.Covers(string(v.Self.Head)):
		return order, peer.Errorf(peer.Forbidden,
			"a dispatcher's order is for its own class, %s, which this one leaves out", v.Self.Head.Short())
	}
	order = sloth.Order{
		Delay: order.Delay, Heads: []string{string(v.Self.Head)}, Epoch: v.Version.Epoch, Seq: v.Version.Seq,
	}
	return order, o.SetClass(&order)
}

// giveEarly is for a restarted clerk that is still paying its sloth. The order
// re-times that wait first, or the very order that ends a long sloth would sit it out.
func (o *Orders) giveEarly(ctx context.Context, order sloth.Order) error {
	o.setEarly(&order)
	defer o.setEarly(nil)
	for v := o.self.Look(nil); v.Rising; v = o.self.Look(nil) {
		if !v.Wait(ctx) {
			return ctx.Err()
		}
	}
	return o.self.Commit(netcache.Sloth(order))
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
			return nil, peer.Errorf(peer.BadRequest,
				"%.50q is neither a full commit nor the start of exactly one HEAD in the network", head)
		}
		for h := range matches {
			full = append(full, string(h))
		}
	}
	slices.Sort(full)
	return slices.Compact(full), nil
}
