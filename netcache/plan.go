package netcache

import (
	"maps"
	"slices"
	"time"
)

// absence is how long a gone tester still counts for its class, so that a reboot
// does not hand the queue to an older one.
const absence = 10 * time.Minute

// Plan makes the state follow from its facts: it queues and cancels trials,
// approves the tip, starts waves and recalls testers. The clerk plans after other
// changes, and as time passes. Planning twice does no more than planning once.
type Plan struct{}

func (Plan) apply(t *tx) error {
	t.endOutdated()
	t.reviewJobs()
	t.chooseActive()
	if t.Network.Base.Tip == "" || len(t.Unplaced(t.at)) > 0 {
		return nil // until the clerk knows where every bot stands
	}
	t.chooseHome()
	t.reviewAcceptances()
	t.approveTip()
	t.queueAll()
	reverting := t.startReverts() // a pause is no reason to stay on a bad release
	if !t.Network.Paused {
		if !reverting {
			t.startWave()
		}
		t.recall()
	}
	t.prune()
	return nil
}

// endOutdated cancels the trials of commits that no longer matter.
func (t *tx) endOutdated() {
	for _, trial := range t.unfinished() {
		switch {
		case t.Current(trial.Ref()):
		case trial.PR == 0:
			t.cancel(trial, "the base branch moved on", false)
		case t.Pulls[trial.PR] != nil:
			t.cancel(trial, "the pull request was pushed to", false)
		default:
			t.cancel(trial, "the pull request is no longer open", false)
		}
	}
}

func (t *tx) cancel(trial *Trial, why string, final bool) {
	trial = trials.edit(t, trial.ID, func(row *Trial) {
		row.State, row.Reason, row.Final, row.Finished = Cancelled, why, final, t.at
	})
	t.emit("verdict", "%s", trial.Summary())
}

// spares lists the hosts that make a class able to test: its testers or their stand-in, those parked
// on its trial HEADs, and those that were such a short while ago.
func (s *State) spares(at time.Time) []*Bot {
	var list []*Bot
	add := func(b *Bot) {
		if b.Tests && !s.Trusted(b.Addr) && (b.Role == Tester || b.Parked()) || s.standsIn(b) {
			list = append(list, b)
		}
	}
	for _, b := range s.Bots {
		add(b)
	}
	for _, f := range s.Former {
		if at.Sub(f.Left) < absence {
			add(&f.Bot)
		}
	}
	return list
}

// Heads lists the commits whose place on the base branch planning needs.
func (s *State) Heads(at time.Time) []Head {
	set := map[Head]bool{}
	for _, b := range s.Bots {
		set[b.Home] = true
	}
	for _, b := range s.spares(at) {
		set[b.Home] = true
	}
	for _, trial := range s.Trials {
		set[trial.Landed] = true
	}
	set[s.Network.Rollout.Target], set[s.Network.Base.Tip] = true, true
	delete(set, "")
	return slices.Sorted(maps.Keys(set))
}

// Unplaced lists those of Heads that no Survey has placed.
func (s *State) Unplaced(at time.Time) []Head {
	return slices.DeleteFunc(s.Heads(at), func(h Head) bool { return s.Lineage[h] != nil })
}

// chooseHome finds the newest class on the base branch that has testers.
func (t *tx) chooseHome() {
	var home Head
	var least int
	for _, b := range t.spares(t.at) {
		n, _ := t.Behind(b.Home)
		if n != Unrelated && (home == "" || n < least || n == least && b.Home < home) {
			home, least = b.Home, n
		}
	}
	if home == t.Network.Home {
		return
	}
	t.editNetwork(func(n *Network) { n.Home = home })
	if home == "" {
		t.emit("home", "no class on the base branch has a tester")
	} else {
		t.emit("home", "%s is the home class", home.Short())
	}
}

// unfinished lists the trials without a verdict, oldest first.
func (s *State) unfinished() []*Trial {
	return s.trialsWhere(func(t *Trial) bool { return !t.State.Done() })
}

// history lists the trials of one commit, oldest first.
func (s *State) history(ref PullRef) []*Trial {
	return s.trialsWhere(func(t *Trial) bool { return t.Ref() == ref })
}

func (s *State) trialsWhere(keep func(*Trial) bool) []*Trial {
	var list []*Trial
	for _, t := range s.Trials {
		if keep(t) {
			list = append(list, t)
		}
	}
	slices.SortFunc(list, byAge)
	return list
}
