package pulls

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/markdown"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/vote"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	// A merge that the forge has refused is asked for again after mergeRetry, and then ever more rarely.
	mergeRetry    = 10 * time.Minute
	maxMergeRetry = 6 * time.Hour
	// queuePatience is how long a pull request in the merge queue keeps the others out of it.
	queuePatience = 30 * time.Minute
)

// A merger carries out the merge votes.
type merger struct {
	env
	tracker *tracker
	hints   *hints
	holds   map[motion]*hold
}

// A motion is what a vote has decided to do with a commit.
type motion struct {
	netcache.PullRef
	outcome vote.Outcome
}

// A hold keeps a motion that could not be carried out from being tried at every poll.
type hold struct {
	delay
	refused time.Time // the last time
	queued  time.Time // the first time
}

func (m *merger) hold(on motion) *hold {
	if m.holds[on] == nil {
		m.holds[on] = &hold{delay: delay{Backoff: retry.Backoff{Min: mergeRetry, Max: maxMergeRetry}}}
	}
	return m.holds[on]
}

// settleVotes merges or closes one pull request whose vote is over. One is enough: a
// merge moves the tip, and the others must then be tried again.
func (m *merger) settleVotes(ctx context.Context) error {
	if m.cfg.Vote.Merge == nil {
		return nil
	}
	maps.DeleteFunc(m.holds, func(on motion, _ *hold) bool { return m.tracker.readings[on.PR].PullRef != on.PullRef })
	for _, on := range m.due() {
		asked, err := m.settle(ctx, on)
		if err != nil && !forge.Transient(err) {
			err = m.refused(on, err)
		}
		if asked || err != nil {
			return err
		}
	}
	return nil
}

// due lists the motions to carry out. Those that have been refused go last, so that they starve no other.
func (m *merger) due() (list []motion) {
	for _, number := range m.tracker.numbers() {
		r := m.tracker.readings[number]
		if on := (motion{r.PullRef, m.outcome(r)}); on.outcome != vote.Open && !time.Now().Before(m.hold(on).until) {
			list = append(list, on)
		}
	}
	slices.SortStableFunc(list, func(a, b motion) int { return m.hold(a).refused.Compare(m.hold(b).refused) })
	return list
}

// outcome returns what is to be done with a pull request now.
func (m *merger) outcome(r reading) vote.Outcome {
	outcome := vote.Open
	if r.thread.Merge == nil || r.thread.Unsure || len(r.requests) > 0 {
		return outcome
	}
	m.office.View(func(s *netcache.State) {
		if !s.Current(r.PullRef) || s.Network.Paused {
			return
		}
		pull := s.Pulls[r.PR]
		outcome = vote.Decide(*m.cfg.Vote.Merge, *r.thread.Merge, time.Since(pull.Seen))
		ready := r.Admitted && mergeable(s, r.PullRef) && s.Settled() && obstacle(s, pull) == ""
		if outcome == vote.Merge && !ready {
			outcome = vote.Open
		}
	})
	return outcome
}

// settle reports whether it has asked the forge to merge or close.
func (m *merger) settle(ctx context.Context, on motion) (asked bool, err error) {
	// A vote may have been deleted or edited since the comments were last read.
	if err := m.tracker.reread(ctx, on.PR); err != nil {
		return false, err
	}
	r := m.tracker.readings[on.PR]
	if r.PullRef != on.PullRef || m.outcome(r) != on.outcome || m.forge.Delay(forge.Urgent) > m.cfg.GitHub.Writes.Gap {
		return false, nil // polling goes on, and the count is checked again when there is room
	}
	var terms forge.MergeTerms
	if on.outcome == vote.Merge {
		if terms, err = m.terms(ctx, on); err != nil {
			return false, err
		}
	}
	if terms.Waits != "" {
		m.hold(on).until = time.Now().Add(2 * m.cfg.GitHub.Poll)
		return false, m.tracker.setRuling(on.PR, "", markdown.Text(terms.Waits)+".")
	}
	yes, no := r.thread.Merge.Yes, r.thread.Merge.No
	// The ruling is committed first. A clerk that has lost its office cannot do that.
	ruling := fmt.Sprintf("The vote is to %s it, %d to %d.", on.outcome, yes, no)
	if err := m.tracker.setRuling(on.PR, ruling, ""); err != nil {
		return false, fmt.Errorf("recording the vote on PR %d: %w", on.PR, err)
	}
	if on.outcome == vote.Merge {
		err = m.merge(ctx, on.PullRef, terms.Method, fmt.Sprintf("Merged by vote: %d for, %d against.", yes, no))
	} else {
		err = m.forge.ClosePull(ctx, on.PR)
	}
	switch h := m.hold(on); {
	case err == nil:
		m.health.Clear("merge")
		m.log.Info("the vote is over", "pr", on.PR, "outcome", on.outcome, "for", yes, "against", no)
		h.until = time.Now().Add(time.Minute) // the forge's lists may lag
		m.hints.add(on.PR)
	case errors.Is(err, forge.ErrQueued): // it is asked for again in case the queue has dropped it
		m.health.Clear("merge")
		h.until, h.queued = time.Now().Add(h.Next()), cmp.Or(h.queued, time.Now())
		err = m.tracker.setRuling(on.PR, ruling, "it is in the merge queue.")
	}
	return true, err
}

func (m *merger) terms(ctx context.Context, on motion) (forge.MergeTerms, error) {
	for other, h := range m.holds {
		if other != on && time.Since(h.queued) < queuePatience {
			return forge.MergeTerms{Waits: "another pull request is in the merge queue"}, nil
		}
	}
	return m.forge.MergeTerms(ctx, on.PullRef)
}

func (m *merger) merge(ctx context.Context, ref netcache.PullRef, method forge.MergeMethod, message string) error {
	if method == forge.Squash {
		people, err := m.forge.CoAuthors(ctx, ref.PR)
		if err != nil {
			return err
		}
		message = forge.Credit(message, people)
	}
	return m.forge.Merge(ctx, ref, method, message)
}

func (m *merger) refused(on motion, why error) error {
	h := m.hold(on)
	first := h.refused.IsZero()
	h.refused = time.Now()
	if first && errors.Is(why, forge.ErrConflict) {
		return nil // it was probably pushed to, which the next poll sees
	}
	h.until = time.Now().Add(h.Next())
	m.health.Warn("merge", "cannot %s PR %d: %v", on.outcome, on.PR, why)
	ruling := fmt.Sprintf("The vote is to %s it, but GitHub refuses: %s.", on.outcome, markdown.Text(why.Error()))
	return m.tracker.setRuling(on.PR, ruling, "")
}
