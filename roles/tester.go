package roles

import (
	"context"
	"fmt"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/markdown"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/trial"
)

// postPatience is how long a trial waits for its post to TRIALS. After that the post
// stays in the outbox and the trial goes on.
const postPatience = 5 * time.Second

// work does the jobs that the clerk's list holds for this node, one at a time. The
// host keeps each report, and stayListed brings it to the clerk.
func (n *Node) work(ctx context.Context) {
	for ctx.Err() == nil {
		var task trial.Task
		var record *netcache.Trial
		v := n.look(func(v *view, s *netcache.State) {
			job := s.Jobs[n.addr]
			if job == nil || job.ID == v.host.Done || v.host.Owed != nil || v.role() == netcache.New || withdrawn(v, s, *job) {
				return
			}
			task, record = trial.Task{Job: *job, Branch: s.Network.Base.Branch}, s.Trials[job.Trial]
			if record != nil && job.Kind == netcache.JobTrial {
				task.Soak = longerSoak(s, record)
			}
		})
		if record != nil {
			task.Ref, task.From = record.Ref(), record.From
		}
		switch task.Job.Kind {
		case "":
			v.wait(ctx)
		case netcache.JobTrial:
			n.performTrial(ctx, task)
		case netcache.JobUpgrade, netcache.JobAdopt, netcache.JobRevert:
			n.move(ctx, v, upgrade, task)
		default:
			n.move(ctx, v, leaveTrial, task)
		}
	}
}

// withdrawn reports whether the clerk is about to take the job back.
func withdrawn(v *view, s *netcache.State, job netcache.Job) bool {
	return !v.oldClerk && s.Withdrawn(job)
}

// longerSoak returns how long a trial must last to show again what the same code has shown
// only after its verdict.
func longerSoak(s *netcache.State, next *netcache.Trial) (soak time.Duration) {
	for _, t := range s.Trials {
		if t.Ref() == next.Ref() || next.PR == 0 && t.Tree == s.Network.Base.Tree {
			soak = max(soak, time.Duration(t.Lasted)*3/2)
		}
	}
	return soak
}

func (n *Node) performTrial(ctx context.Context, task trial.Task) {
	wanted, stop := n.while(ctx, trial.ErrCancelled, func(_ *view, s *netcache.State) bool {
		record := s.Trials[task.Job.Trial]
		return record == nil || record.State != netcache.Cancelled
	})
	defer stop()
	if n.perform(wanted, netcache.Tester, performTrial, task.Ref.Name()) != nil && ctx.Err() != nil {
		return
	}
	task.Announce = func(ctx context.Context, to, tree netcache.Head) { n.announceTrial(ctx, task, to, tree) }
	result := n.opts.Host.Do(wanted, task)
	n.opts.Log.Info("the trial is over", "pr", task.Ref.PR, "verdict", result.State, "reason", result.Reason)
	if result.State == netcache.Degraded {
		n.post(bwaadcast.Post{Channel: bwaadcast.Symptoms, Trial: task.Job.Trial, PR: &task.Ref.PR, PRHead: task.Ref.Head, To: result.To, Services: result.Services,
			Text: fmt.Sprintf("I am running %s at `%s`, but not well: %s.", task.Ref.Name(), task.Ref.Head.Short(), markdown.Text(result.Reason))})
	}
}

// announceTrial tells the network which HEAD this tester is about to run.
func (n *Node) announceTrial(ctx context.Context, task trial.Task, to, tree netcache.Head) {
	patience := time.After(postPatience)
	relayed := make(chan struct{})
	go func() {
		defer close(relayed)
		n.relayTransition(ctx, netcache.Transition{Trial: task.Job.Trial, To: to, Tree: tree})
	}()
	sent := n.post(bwaadcast.Post{Channel: bwaadcast.Trials, Trial: task.Job.Trial, PR: &task.Ref.PR, PRHead: task.Ref.Head, To: to,
		Text: fmt.Sprintf("I am trying %s at `%s`. My HEAD is `%s`, and if all goes well I will be the first bot with HEAD `%s`.",
			task.Ref.Name(), task.Ref.Head.Short(), task.From, to)})
	<-relayed
	select {
	case <-sent:
	case <-ctx.Done():
	case <-patience:
		n.opts.Log.Warn("going on with the trial, though its post to TRIALS is still in the outbox", "pr", task.Ref.PR)
	}
}

// relayTransition sends a head transition by way of the dispatcher, or else straight to
// the clerk. If both are away, it arrives with the verdict.
func (n *Node) relayTransition(ctx context.Context, t netcache.Transition) {
	if d := n.look(nil).dispatcher; d != nil && d.Addr != n.addr {
		timed, cancel := context.WithTimeout(ctx, n.cfg.Network.FailAfter/2)
		defer cancel()
		if _, err := call(timed, n, targetOf(d), opRelay, t); err == nil {
			return
		}
	}
	if err := ask(ctx, n, opTransition, t); err != nil {
		n.opts.Log.Warn("the head transition will go with the verdict", "reason", err)
	}
}

func (n *Node) move(ctx context.Context, v *view, b behavior, task trial.Task) {
	if n.perform(ctx, v.role(), b, "to "+task.Job.To.Short()) != nil {
		return
	}
	if !n.begin(ctx, task.Job) {
		return
	}
	wanted, stop := n.while(ctx, trial.ErrCancelled, func(v *view, s *netcache.State) bool {
		return !withdrawn(v, s, task.Job)
	})
	defer stop()
	result := n.opts.Host.Do(wanted, task)
	n.opts.Log.Info("the move is over", "to", task.Job.To.Short(), "outcome", result.State, "reason", result.Reason)
}

// begin reports whether a move still stands. Before a step to new code it waits for the clerk's
// word: this node may have missed the news that the code is bad.
func (n *Node) begin(ctx context.Context, job netcache.Job) bool {
	backoff := retry.Backoff{Min: 50 * time.Millisecond, Max: n.cfg.Network.FailAfter}
	forward := job.Kind == netcache.JobUpgrade || job.Kind == netcache.JobAdopt
	for {
		var stands bool
		v := n.look(func(v *view, s *netcache.State) {
			stands = s.Jobs[n.addr] != nil && s.Jobs[n.addr].ID == job.ID && !withdrawn(v, s, job)
		})
		if !stands || !forward || v.oldClerk || ask(ctx, n, opBegin, job.ID) == nil {
			return stands
		}
		if !v.waitUntil(ctx, time.After(backoff.Next())) {
			return false
		}
	}
}
