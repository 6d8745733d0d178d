package netcache

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// Queue lists the trials that wait for a tester of the class, in the order in which
// they get one: the tip, then commits never tried, then the rest, each by number.
func (s *State) Queue(class Head) []*Trial {
	queue := s.trialsWhere(func(t *Trial) bool { return t.State == Queued && t.From == class && s.Current(t.Ref()) })
	if len(queue) < 2 {
		return queue
	}
	tried := map[PullRef]int{}
	for _, t := range s.Trials {
		if t.PR != 0 && t.Home && (t.State.Good() || t.State.Bad()) {
			tried[t.Ref()] = 1
		}
	}
	slices.SortStableFunc(queue, func(a, b *Trial) int {
		return cmp.Or(cmp.Compare(tried[a.Ref()], tried[b.Ref()]), cmp.Compare(a.PR, b.PR))
	})
	return queue
}

// NextDispatch picks the next trial of a class and its tester: the first idle one
// after lastRank, round-robin, healthy ones first. It returns nils if nothing can start.
func (s *State) NextDispatch(class Head, lastRank int) (*Trial, *Bot) {
	if s.Network.Paused {
		return nil, nil
	}
	queue := s.Queue(class)
	if len(queue) == 0 {
		return nil, nil
	}
	testers := s.testersOf(class)
	turn, _ := slices.BinarySearchFunc(testers, &Bot{Rank: lastRank + 1}, byRank)
	testers = slices.Concat(testers[turn:], testers[:turn])
	for _, trial := range queue {
		able := slices.DeleteFunc(slices.Clone(testers), func(b *Bot) bool { return !mayRun(s, b, trial) })
		if len(able) == 0 {
			continue
		}
		if able = slices.DeleteFunc(able, func(b *Bot) bool { return !hasRoom(s, b, trial) }); len(able) == 0 {
			break
		}
		sound := func(b *Bot) bool { return b.Healthy && b.Condition.Trouble == "" }
		if i := slices.IndexFunc(able, func(b *Bot) bool { return sound(b) && !b.Condition.Active }); i >= 0 {
			return trial, able[i]
		}
		return trial, able[max(0, slices.IndexFunc(able, sound))]
	}
	return nil, nil
}

// mayRun reports whether b is an idle tester, or stand-in, that can run the trial.
func mayRun(s *State, b *Bot, trial *Trial) bool {
	if b.Role != Tester && !s.standsIn(b) || b.Head != trial.From || s.Jobs[b.Addr] != nil || !fit(s, b, trial) {
		return false
	}
	if b.carries(trial.PR) || len(b.Carries) >= maxCarried || s.outdated(b) || trial.PR != 0 && s.dueUpgrade(b) {
		return false
	}
	// A release that is failing would get its faults laid at the trial's door.
	shaky := b.Condition.Unsteady || s.dueRevert(b)
	return !shaky && !shuns(s, trial, b)
}

// shuns reports whether a second attempt should wait for another host than b. One that is
// parked counts, or a broken tester would get every attempt while the sound ones rest.
func shuns(s *State, trial *Trial, b *Bot) bool {
	if b.Addr != trial.Avoid {
		return false
	}
	for _, other := range s.Bots {
		if other != b && other.Home == trial.From && (other.Role == Tester || other.Parked()) && fit(s, other, trial) {
			return true
		}
	}
	return false
}

// fit reports whether b's host may run the trial's code at all.
func fit(s *State, b *Bot, trial *Trial) bool {
	return s.TakesTrials(b) && (b.Strangers || !trial.Stranger)
}

// hasRoom reports whether trial.max_hosts lets b start the trial. Other classes
// get only the room that the home class's queue leaves.
func hasRoom(s *State, b *Bot, trial *Trial) bool {
	if b.triesInShadow() {
		return true // no user meets the code
	}
	room := s.room()
	if !trial.Home {
		room -= len(s.Queue(s.Network.Home))
	}
	return b.Parked() || room > 0
}

// room counts the further hosts that may run unaccepted code.
func (s *State) room() int {
	room := cmp.Or(s.Network.Settings.MaxHosts, (len(s.Bots)+1)/2)
	for addr, b := range s.Bots {
		if job := s.Jobs[addr]; b.Parked() ||
			job != nil && (job.Kind == JobTrial && !job.Shadow || job.Kind == JobAdopt) {
			room--
		}
	}
	return room
}

// Assign gives a queued trial to a tester. Its dispatcher chooses; the clerk
// checks the choice, which may rest on an old snapshot.
type Assign struct {
	Trial  string `json:"trial"`
	Tester Addr   `json:"tester"`
	By     Addr   `json:"-"`
}

func (c Assign) apply(t *tx) error {
	trial, b := t.Trials[c.Trial], t.Bots[c.Tester]
	if trial == nil || b == nil {
		return errors.New("the trial or the tester is gone")
	}
	switch d := t.Class(trial.From).Dispatcher; {
	case d == nil || d.Addr != c.By:
		return fmt.Errorf("%s is not the dispatcher of %s", c.By, trial.From.Short())
	case trial.Tester == c.Tester:
		return nil // a repeat
	case trial.State != Queued || !t.Current(trial.Ref()) || trial.PR != 0 && !t.Pulls[trial.PR].Admitted:
		return fmt.Errorf("%s is no longer queued", trial.Ref().Name())
	case t.Network.Paused || !mayRun(t.State, b, trial) || !hasRoom(t.State, b, trial):
		return fmt.Errorf("%s cannot start a trial now", b.Addr)
	}
	trials.edit(t, trial.ID, func(row *Trial) { row.State, row.Tester, row.Started = Running, b.Addr, t.at })
	t.give(b.Addr, Job{Kind: JobTrial, Trial: trial.ID, Shadow: b.triesInShadow()})
	t.emit("dispatch", "%s sends %s to %s", c.By, trial.Ref().Name(), b.Addr)
	return nil
}

// recall brings back as many parked bots, longest parked first, as the home
// class's queue is waiting for.
func (t *tx) recall() {
	home := t.Network.Home
	queue := t.Queue(home)
	if len(queue) == 0 {
		return
	}
	testers, room := t.testersOf(home), t.room()
	var returning, parked []*Bot
	for _, b := range t.BotList() {
		switch job := t.Jobs[b.Addr]; {
		case !b.Parked():
		case job != nil && job.Kind != JobTrial, job == nil && t.dueUpgrade(b):
			returning = append(returning, b)
		case job == nil:
			parked = append(parked, b)
		}
	}
	for _, trial := range queue {
		idle := take(&testers, func(b *Bot) bool { return mayRun(t.State, b, trial) })
		if idle != nil && idle.triesInShadow() {
			continue
		}
		if idle != nil && room > 0 {
			room--
			continue
		}
		// Any bot makes room by returning. Only the home class's own become its testers.
		helps := func(b *Bot) bool { return idle != nil || b.Home == home && fit(t.State, b, trial) }
		if take(&returning, helps) != nil {
			continue
		}
		if b := take(&parked, helps); b != nil {
			t.give(b.Addr, Job{Kind: JobRecall, To: b.Home})
			t.emit("recall", "%s is recalled from %s for %s", b.Addr, b.Head.Short(), trial.Ref().Name())
		}
	}
}

// take removes and returns the first bot that matches, or nil.
func take(list *[]*Bot, match func(*Bot) bool) *Bot {
	i := slices.IndexFunc(*list, match)
	if i < 0 {
		return nil
	}
	b := (*list)[i]
	*list = slices.Delete(*list, i, i+1)
	return b
}
