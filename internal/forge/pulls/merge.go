package pulls

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/markdown"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/vote"
	"github.com/bwaa-net/bwaa/netcache"
)

// mergeRetry is how long after GitHub has refused a merge it is asked again.
const mergeRetry = 10 * time.Minute

// A merger carries out the merge votes.
type merger struct {
	env
	tracker *tracker
	hints   *hints
	nextTry map[netcache.PullRef]time.Time // before which a commit is left alone
}

// settleVotes merges or closes one pull request whose vote is over. One is enough: a
// merge moves the tip, and the others must then be tried again.
func (m *merger) settleVotes(ctx context.Context, method forge.MergeMethod) error {
	if m.cfg.Vote.Merge == nil {
		return nil
	}
	maps.DeleteFunc(m.nextTry, func(_ netcache.PullRef, at time.Time) bool { return time.Now().After(at) })
	for _, number := range m.tracker.numbers() {
		if m.outcome(m.tracker.readings[number]) == vote.Open {
			continue
		}
		// A vote may have been deleted or edited since the comments were last read.
		if err := m.tracker.reread(ctx, number); err != nil {
			return err
		}
		r := m.tracker.readings[number]
		if outcome := m.outcome(r); outcome != vote.Open {
			return m.settle(ctx, r, outcome, method)
		}
	}
	return nil
}

// outcome returns what is to be done with a pull request now.
func (m *merger) outcome(r reading) vote.Outcome {
	outcome := vote.Open
	if _, waits := m.nextTry[r.PullRef]; waits || r.thread.Merge == nil || r.thread.Unsure || len(r.requests) > 0 {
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

func (m *merger) settle(ctx context.Context, r reading, outcome vote.Outcome, method forge.MergeMethod) (err error) {
	if m.forge.Delay(forge.Urgent) > m.cfg.GitHub.Writes.Gap {
		return nil // polling goes on, and the count is checked again when there is room
	}
	yes, no := r.thread.Merge.Yes, r.thread.Merge.No
	// The ruling is committed first. A clerk that has lost its office cannot do that.
	if err := m.tracker.setRuling(r.PR, fmt.Sprintf("The vote is to %s it, %d to %d.", outcome, yes, no)); err != nil {
		return fmt.Errorf("recording the vote on PR %d: %w", r.PR, err)
	}
	if outcome == vote.Merge {
		err = m.forge.Merge(ctx, r.PullRef, method, fmt.Sprintf("Merged by vote: %d for, %d against.", yes, no))
	} else {
		err = m.forge.ClosePull(ctx, r.PR)
	}
	switch {
	case err == nil:
		m.health.Clear("merge")
		m.log.Info("the vote is over", "pr", r.PR, "outcome", outcome, "for", yes, "against", no)
		m.nextTry[r.PullRef] = time.Now().Add(time.Minute) // the forge's lists may lag
		m.hints.add(r.PR)
	case forge.Transient(err):
		return err
	case errors.Is(err, forge.ErrConflict): // it was pushed to, which the next poll sees
	default:
		m.nextTry[r.PullRef] = time.Now().Add(mergeRetry)
		m.health.Warn("merge", "cannot %s PR %d: %v", outcome, r.PR, err)
		ruling := fmt.Sprintf("The vote is to %s it, but GitHub refuses: %s.", outcome, markdown.Text(err.Error()))
		return m.tracker.setRuling(r.PR, ruling)
	}
	return nil
}
