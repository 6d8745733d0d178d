package netcache

import "slices"

// keptTrials is how many finished trials stay on record, besides those that the
// open pull requests, the rollout and the bots still depend on.
const keptTrials = 200

// keptEvidence is how many finished trials keep their measurements, besides those that speak for an
// open pull request or the tip. Every node holds them, and they are most of a record.
const keptEvidence = 25

// prune keeps the history of trials within its bound.
func (t *tx) prune() {
	needed := map[string]bool{t.Network.Rollout.Trial: true}
	for _, job := range t.Jobs {
		needed[job.Trial] = true
	}
	list := t.TrialList()
	latest := map[PullRef]string{}
	for _, trial := range list {
		if trial.Home && trial.State.Done() && t.Current(trial.Ref()) {
			latest[trial.Ref()] = trial.ID
			// Without this one the class would try the commit again.
			needed[trial.ID] = needed[trial.ID] || trial.From == t.Network.Home
		}
	}
	t.pruneEvidence(list, latest)
	var spare []*Trial
	transitions := map[string]int{}
	for _, trial := range list {
		transitions[trial.transition()]++
		if trial.Log != "" && !t.Current(trial.Ref()) {
			trial = trials.edit(t, trial.ID, func(row *Trial) { row.Log = "" })
			t.emit("prune", "the log of trial %s is dropped", trial.ID)
		}
		if trial.State.Done() && !needed[trial.ID] && trial.Landed == "" && latest[trial.Ref()] != trial.ID {
			spare = append(spare, trial)
		}
	}
	if len(spare) <= keptTrials {
		return
	}
	old := spare[:len(spare)-keptTrials]
	for _, trial := range old {
		trials.put(t, trial.ID, nil)
		if transitions[trial.transition()]--; transitions[trial.transition()] == 0 {
			praction.put(t, trial.transition(), nil)
		}
	}
	t.emit("prune", "%d old trials are dropped", len(old))
}

func (t *tx) pruneEvidence(oldestFirst []*Trial, standing map[PullRef]string) {
	finished := slices.DeleteFunc(slices.Clone(oldestFirst), func(trial *Trial) bool { return !trial.State.Done() })
	for _, trial := range finished[:max(0, len(finished)-keptEvidence)] {
		if trial.Evidence != nil && standing[trial.Ref()] != trial.ID {
			trials.edit(t, trial.ID, func(row *Trial) { row.Evidence = nil })
			t.emit("prune", "the measurements of trial %s are dropped", trial.ID)
		}
	}
}
