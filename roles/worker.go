package roles

import (
	"context"
	"fmt"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/markdown"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/behavior"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/trial"
)

// postPatience is how long a trial waits for its post to TRIALS. After that the post
// stays in the outbox and the trial goes on.
const postPatience = 5 * time.Second

// A worker has its host do jobs: trials as a tester, and moves in any role.
type worker struct {
	common
	host Host
}

// run does the jobs that the clerk's list holds for this node, one at a time. The
// host keeps each report, and stayListed brings it to the clerk.
func (w *worker) run(ctx context.Context) {
	for ctx.Err() == nil {
		var task trial.Task
		var record *netcache.Trial
		v := w.self.Look(func(v *member.View, s *netcache.State) {
			job := s.Jobs[w.self.Addr]
			free := v.Host.Owed == nil && v.Role() != netcache.New
			if !free || job == nil || job.ID == v.Host.Done || withdrawn(v, s, *job) {
				return
			}
			task, record = trial.Task{Job: *job, Branch: s.Network.Base.Branch}, s.Trials[job.Trial]
			if record != nil && job.Kind == netcache.JobTrial {
				task.Soak = longerSoak(s, record)
			}
		})
		if record != nil {
			task.Ref, task.From, task.Stranger = record.Ref(), record.From, record.Stranger
		}
		switch task.Job.Kind {
		case "":
			v.Wait(ctx)
		case netcache.JobTrial:
			w.performTrial(ctx, task)
		case netcache.JobUpgrade, netcache.JobAdopt, netcache.JobRevert:
			w.move(ctx, v, behavior.Upgrade, task)
		default:
			w.move(ctx, v, behavior.LeaveTrial, task)
		}
	}
}

// withdrawn reports whether the clerk is about to take the job back.
func withdrawn(v *member.View, s *netcache.State, job netcache.Job) bool {
	return !v.OldClerk && s.Withdrawn(job)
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

func (w *worker) performTrial(ctx context.Context, task trial.Task) {
	wanted, stop := w.self.While(ctx, trial.ErrCancelled, func(_ *member.View, s *netcache.State) bool {
		record := s.Trials[task.Job.Trial]
		return record == nil || record.State != netcache.Cancelled
	})
	defer stop()
	if w.bot.Perform(wanted, netcache.Tester, behavior.PerformTrial, task.Ref.Name()) != nil && ctx.Err() != nil {
		return
	}
	task.Announce = func(ctx context.Context, to, tree netcache.Head) { w.announceTrial(ctx, task, to, tree) }
	result := w.host.Do(wanted, task)
	w.self.Log.Info("the trial is over", "pr", task.Ref.PR, "verdict", result.Shown(), "reason", result.Reason)
	if result.State == netcache.Degraded {
		post := trialPost(bwaadcast.Symptoms, task, result.To)
		post.Services = result.Services
		doing := "I have tried %s at `%s`, and it does not run well: %s."
		if status, _ := w.host.Status(); status.Head == result.To {
			doing = "I am running %s at `%s`, but not well: %s."
		}
		post.Text = fmt.Sprintf(doing, task.Ref.Name(), task.Ref.Head.Short(), markdown.Text(result.Reason))
		w.bot.Post(post)
	}
}

func trialPost(channel bwaadcast.Channel, task trial.Task, to netcache.Head) bwaadcast.Post {
	return bwaadcast.Post{Channel: channel, Trial: task.Job.Trial, PR: &task.Ref.PR, PRHead: task.Ref.Head, To: to}
}

// announceTrial tells the network which HEAD this tester is about to run.
func (w *worker) announceTrial(ctx context.Context, task trial.Task, to, tree netcache.Head) {
	patience := time.After(postPatience)
	relayed := make(chan struct{})
	go func() {
		defer close(relayed)
		w.relayTransition(ctx, netcache.Transition{Trial: task.Job.Trial, To: to, Tree: tree})
	}()
	post := trialPost(bwaadcast.Trials, task, to)
	post.Text = fmt.Sprintf("I am trying %s at `%s`. My HEAD is `%s`, and if all goes well I will be the first bot "+
		"with HEAD `%s`.", task.Ref.Name(), task.Ref.Head.Short(), task.From, to)
	if task.Job.Shadow {
		post.Text = fmt.Sprintf("I am trying %s at `%s` in shadow, as `%s`. My HEAD stays `%s`.",
			task.Ref.Name(), task.Ref.Head.Short(), to, task.From)
	}
	sent := w.bot.Post(post)
	<-relayed
	select {
	case <-sent:
	case <-ctx.Done():
	case <-patience:
		w.self.Log.Warn("going on with the trial, though its post to TRIALS is still in the outbox", "pr", task.Ref.PR)
	}
}

// relayTransition sends a head transition by way of the dispatcher, or else straight to
// the clerk. If both are away, it arrives with the verdict.
func (w *worker) relayTransition(ctx context.Context, t netcache.Transition) {
	if d := w.self.Look(nil).Dispatcher; d != nil && d.Addr != w.self.Addr {
		timed, cancel := context.WithTimeout(ctx, w.self.Config.Network.FailAfter/2)
		defer cancel()
		if _, err := protocol.Call(timed, w.router, member.TargetOf(d), protocol.Relay, t); err == nil {
			return
		}
	}
	if err := protocol.Ask(ctx, w.router, protocol.Transition, t); err != nil {
		w.self.Log.Warn("the head transition will go with the verdict", "reason", err)
	}
}

func (w *worker) move(ctx context.Context, v *member.View, b behavior.Name, task trial.Task) {
	if w.bot.Perform(ctx, v.Role(), b, "to "+task.Job.To.Short()) != nil {
		return
	}
	if !w.begin(ctx, task.Job) {
		return
	}
	wanted, stop := w.self.While(ctx, trial.ErrCancelled, func(v *member.View, s *netcache.State) bool {
		return !withdrawn(v, s, task.Job)
	})
	defer stop()
	result := w.host.Do(wanted, task)
	w.self.Log.Info("the move is over", "to", task.Job.To.Short(), "outcome", result.State, "reason", result.Reason)
}

// begin reports whether a move still stands. Before a step to new code it waits for the clerk's
// word: this node may have missed the news that the code is bad.
func (w *worker) begin(ctx context.Context, job netcache.Job) bool {
	backoff := retry.Backoff{Min: 50 * time.Millisecond, Max: w.self.Config.Network.FailAfter}
	forward := job.Kind == netcache.JobUpgrade || job.Kind == netcache.JobAdopt
	for {
		var stands bool
		v := w.self.Look(func(v *member.View, s *netcache.State) {
			stands = s.Jobs[w.self.Addr] != nil && s.Jobs[w.self.Addr].ID == job.ID && !withdrawn(v, s, job)
		})
		if !stands || !forward || v.OldClerk || protocol.Ask(ctx, w.router, protocol.Begin, job.ID) == nil {
			return stands
		}
		if !v.WaitUntil(ctx, time.After(backoff.Next())) {
			return false
		}
	}
}
