package netcache

// keptTrials is how many finished trials stay on record, besides those that the
// open pull requests, the rollout and the bots still depend on.
const keptTrials = 200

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
	var spare []*Trial
	transitions := map[string]int{}
	for _, trial := range list {
		transitions[trial.transition()]++
		if trial.Log != "" && !t.Current(trial.Ref()) {
			trial = trials.edit(t, trial.ID, func(row *Trial) { row.Log = "" })
			t.emit("prune", "the log of trial %s is dropped", trial.ID)
		}
		if trial.State.Done() && !needed[trial.ID] && latest[trial.Ref()] != trial.ID {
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
