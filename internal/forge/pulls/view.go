package pulls

import (
	"slices"

	"github.com/bwaa-net/bwaa/netcache"
)

// A view is the state, arranged for one look at what GitHub is owed. A write may keep its
// trials and failures, but not the State.
type view struct {
	*netcache.State
	trials   map[netcache.PullRef][]*netcache.Trial // oldest first
	failures failures

	publicURL string // where statuses link to, if anywhere
}

func viewOf(s *netcache.State) *view {
	v := &view{State: s, trials: map[netcache.PullRef][]*netcache.Trial{}, failures: failuresIn(s)}
	for _, t := range s.TrialList() {
		v.trials[t.Ref()] = append(v.trials[t.Ref()], t)
	}
	return v
}

// unread stands in for the cache's reason, which knows of only one thing to wait for.
const unread = "the clerk cannot read its comments or its author's permission"

// standing returns the trial that GitHub is to show for a commit, or nil.
func (v *view) standing(ref netcache.PullRef) *netcache.Trial {
	t := netcache.StandingOf(v.trials[ref])
	switch {
	case t == nil:
	case t.State == netcache.Cancelled && !t.Final && !v.Current(ref):
		if verdict := lastVerdict(v.trials[ref]); verdict != nil {
			return verdict // a second trial that was cut short says less
		}
	case (t.State == netcache.Queued || t.State == netcache.Running) && ref.PR != 0 && !t.Asked:
		// A pending status would block a merge by hand, each time that the base branch moves.
		if verdict := lastVerdict(v.trials[ref]); verdict != nil && verdict.From != t.From {
			return verdict
		}
	case t.State == netcache.Waiting:
		if read, _ := threads.get(v.State, ref.PR); read.Head != ref.Head {
			t = new(*t)
			t.Reason = unread
		}
	}
	return t
}

// retrial returns the trial under way on a new base while an older verdict is shown, or nil.
func (v *view) retrial(ref netcache.PullRef) *netcache.Trial {
	if t := netcache.StandingOf(v.trials[ref]); t != nil && !t.State.Done() && v.standing(ref).State.Done() {
		return t
	}
	return nil
}

// lastTried returns the commit of a pull request's latest trial. It has no Head if none is on record.
func (v *view) lastTried(pr int) netcache.PullRef {
	for _, t := range slices.Backward(v.TrialList()) {
		if t.PR == pr {
			return t.Ref()
		}
	}
	return netcache.PullRef{PR: pr}
}

// lastVerdict returns the home class's latest trial that judged the code, or nil.
func lastVerdict(oldestFirst []*netcache.Trial) *netcache.Trial {
	for _, t := range slices.Backward(oldestFirst) {
		if t.Home && (t.State.Good() || t.State.Bad()) {
			return t
		}
	}
	return nil
}

// revised reports whether a trial was good at first, and has failed since.
func revised(t *netcache.Trial) bool { return t.State == netcache.Failed && t.Lasted > 0 }
