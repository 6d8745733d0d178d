package netcache

import (
	"fmt"
	"maps"
	"slices"

	"github.com/bwaa-net/bwaa/sloth"
)

// Survey brings in what the clerk saw on GitHub. Pull requests and the base branch
// change together, so that a merge is never mistaken for a close.
type Survey struct {
	Base    Base
	Lineage map[Head]int
	Pulls   []Pull // all that are open; Seen, Offered and Stopped are the state machine's
}

func (c Survey) apply(t *tx) error {
	moved := c.Base != t.Network.Base
	if moved {
		if t.Network.Base.Tip != c.Base.Tip {
			t.liftHalt()
		}
		t.editNetwork(func(n *Network) { n.Base = c.Base })
	}
	if t.place(c.Lineage) || moved {
		t.emit("base", "branch %q is at %s", c.Base.Branch, c.Base.Tip.Short())
	}
	open := map[int]bool{}
	for _, p := range c.Pulls {
		if p.PR <= 0 || !p.Head.Valid() {
			return fmt.Errorf("pull request %d has no valid number and commit", p.PR)
		}
		open[p.PR] = true
		p.Seen, p.Offered, p.Stopped = t.at, false, false
		old := t.Pulls[p.PR]
		if old != nil && old.Head == p.Head {
			p.Seen, p.Offered, p.Stopped = old.Seen, old.Offered, old.Stopped
		}
		if old == nil || *old != p {
			pulls.put(t, p.PR, &p)
			t.emit("pull", "%s is at %s", p.Name(), p.Head.Short())
		}
	}
	for _, pr := range slices.Sorted(maps.Keys(t.Pulls)) {
		if !open[pr] {
			t.dropPull(pr, "is no longer open")
		}
	}
	return nil
}

// Drop is for a pull request that the next Survey will not list. Fate says what became of it,
// such as "was merged".
type Drop struct {
	PR   int
	Fate string
	// MergedIn is a tip that has the pull request, if it was merged.
	MergedIn Head
}

func (c Drop) apply(t *tx) error {
	if p := t.Pulls[c.PR]; p != nil {
		if c.MergedIn != "" {
			t.land(p.PullRef, c.MergedIn)
		}
		t.dropPull(c.PR, c.Fate)
	}
	return nil
}

func (t *tx) dropPull(pr int, fate string) {
	pulls.put(t, pr, nil)
	t.emit("pull", "PR %d %s", pr, fate)
	for _, trial := range t.unfinished() {
		if trial.PR == pr {
			t.cancel(trial, "the pull request "+fate, false)
		}
	}
}

// Place is the part of a Survey that a bot with a new HEAD calls for.
type Place struct {
	Tip     Head
	Lineage map[Head]int
}

func (c Place) apply(t *tx) error { //nolint:unparam // it is a Change
	if c.Tip == t.Network.Base.Tip && t.place(c.Lineage) {
		t.emit("lineage", "every HEAD has its place on the base branch")
	}
	return nil
}

// place replaces the lineage, and reports whether it differed.
func (t *tx) place(places map[Head]int) (changed bool) {
	for head := range t.Lineage {
		if _, ok := places[head]; !ok {
			lineage.put(t, head, nil)
			changed = true
		}
	}
	for head, n := range places {
		if old, known := t.Behind(head); !known || old != n {
			lineage.put(t, head, &n)
			changed = true
		}
	}
	return changed
}

// Sloth is a change order from the clerk.
type Sloth sloth.Order

func (c Sloth) apply(t *tx) error {
	order := sloth.Order(c)
	if err := order.Validate(); err != nil {
		return err
	}
	order.Epoch, order.Seq = t.next.Epoch, t.next.Seq+1
	standing, err := sloth.Append(t.Network.Orders, order)
	if err != nil {
		return err
	}
	t.editNetwork(func(n *Network) { n.Orders = standing })
	t.emit("sloth", "the clerk orders sloth %v", order.Delay)
	return nil
}

// Pause stops new trials and waves, or with false lets them go on, halted waves too unless the tip is
// withdrawn for good. Only if there is neither a pause nor a halt to end does it accept the tip's findings:
// whoever ends one of those may not have seen them.
type Pause bool

func (c Pause) apply(t *tx) error {
	n := t.Network
	withdrawn := t.Setback(n.Base.Tip).Kind.Final()
	switch {
	case bool(c) && !n.Paused:
		t.editNetwork(func(n *Network) { n.Paused = true })
		t.emit("pause", "trials and waves are paused")
	case !bool(c) && withdrawn && n.Paused:
		t.editNetwork(func(n *Network) { n.Paused = false })
		t.emit("resume", "trials go on")
	case !bool(c) && !withdrawn && (n.Paused || n.Rollout.Halted != ""):
		t.liftHalt()
		t.editNetwork(func(n *Network) {
			n.Paused, n.Setbacks = false, slices.Clone(n.Setbacks)
			for i, b := range n.Setbacks {
				if b.Kind == SetbackSuspect && (b.Head == n.Rollout.Target || b.Head == n.Base.Tip) {
					n.Setbacks[i].Kind = SetbackResumed
				}
			}
		})
		t.emit("resume", "trials and waves go on")
	case !bool(c) && !withdrawn:
		t.acceptTip()
	}
	return nil
}

// Retry asks for another trial of a pull request, or with 0 of the tip.
type Retry int

func (c Retry) apply(t *tx) error {
	want, err := t.wanted(int(c))
	if err != nil {
		return err
	}
	if !want.Admitted {
		return fmt.Errorf("%s is waiting for approval", want.Name())
	}
	if setback := t.Setback(want.Head); want.PR == 0 && setback.Kind.Final() {
		return fmt.Errorf("%s; push a repair, or move a host there with bwaa upgrade", setback.Summary())
	}
	history := t.history(want.PullRef)
	for _, trial := range history {
		if trial.Home && !trial.State.Done() {
			return fmt.Errorf("%s is already %s", want.Name(), trial.State)
		}
	}
	if want.Stopped {
		want = pulls.edit(t, want.PR, func(row *Pull) { row.Stopped = false })
	}
	trial := t.draft(want, history)
	trial.Asked = true
	t.enqueue(trial, want)
	return nil
}

// Cancel stops the trials of a pull request's commit, and sends home the hosts that run it,
// until someone asks again.
type Cancel struct {
	PR int
	By string
}

func (c Cancel) apply(t *tx) error {
	want, err := t.wanted(c.PR)
	if err != nil {
		return err
	}
	for _, trial := range t.history(want.PullRef) {
		if !trial.State.Done() {
			t.cancel(trial, fmt.Sprintf("%.100s asked", c.By), true)
		}
	}
	if want.PR != 0 && !want.Stopped {
		pulls.edit(t, want.PR, func(row *Pull) { row.Stopped = true })
		t.emit("pull", "%s is to run on no host", want.Name())
	}
	return nil
}

// wanted returns the open pull request with that number, or the tip in its shape.
func (t *tx) wanted(pr int) (*Pull, error) {
	if tip := t.Network.Base.Tip; pr == 0 && tip != "" {
		return &Pull{PullRef: PullRef{0, tip}, Admitted: true}, nil
	}
	if p := t.Pulls[pr]; p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("the clerk knows no open pull request %d", pr)
}

// Changes are several changes that are made together or not at all.
type Changes []Change

func (c Changes) apply(t *tx) error {
	for _, change := range c {
		if err := change.apply(t); err != nil {
			return err
		}
	}
	return nil
}
