package simulation

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/trial"
)

func hash(parts ...any) netcache.Head {
	return netcache.Head(fmt.Sprintf("%.20x", sha256.Sum256(fmt.Appendln(nil, parts...))))
}

// A history stands in for git, and knows how each commit behaves. It is a pulls.Repo.
type history struct {
	mu       sync.Mutex
	base     []netcache.Head
	trees    map[netcache.Head]netcache.Head
	outcomes map[netcache.Head]netcache.TrialState
	late     map[netcache.Head]bool               // the commits that pass, and crash after lateAfter
	findings map[netcache.Head][]netcache.Finding // what a trial of a commit finds
	merges   map[int]int                          // by pull request
	started  []string                             // the jobs of all the trials that any host has announced
}

func newHistory() *history {
	h := &history{
		trees:    map[netcache.Head]netcache.Head{},
		outcomes: map[netcache.Head]netcache.TrialState{}, merges: map[int]int{},
	}
	h.late, h.findings = map[netcache.Head]bool{}, map[netcache.Head][]netcache.Finding{}
	h.pushTip(netcache.Passed)
	return h
}

// crashesLate is the outcome of a commit that passes its trial, and crashes after it.
const crashesLate netcache.TrialState = "crashes late"

// These commits start well, and only a comparison with the baseline finds fault with them.
const (
	failsRequests netcache.TrialState = "fails requests"
	answersSlowly netcache.TrialState = "answers slowly"
)

var findingsOf = map[netcache.TrialState][]netcache.Finding{
	failsRequests: {{
		Kind: netcache.FindingErrors, Route: "GET /items/:id",
		Summary: "94 of 460 requests failed; the baseline, 0 of 460",
	}},
	answersSlowly: {{Kind: netcache.FindingLatency, Route: "GET /search", Summary: "it takes ten times as long"}},
}

func (h *history) found(head netcache.Head) []netcache.Finding {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.findings[head]
}

func (h *history) crashesLate(r netcache.Release) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.late[r.Head] || slices.ContainsFunc(r.Carries, func(ref netcache.PullRef) bool { return h.late[ref.Head] })
}

func (h *history) commit(outcome netcache.TrialState) netcache.Head {
	h.mu.Lock()
	defer h.mu.Unlock()
	head := hash("commit", len(h.outcomes))
	if outcome == crashesLate {
		h.late[head], outcome = true, netcache.Passed
	}
	if findings := findingsOf[outcome]; findings != nil {
		h.findings[head], outcome = findings, netcache.Passed
	}
	h.outcomes[head], h.trees[head] = outcome, hash("tree", head)
	return head
}

func (h *history) pushTip(outcome netcache.TrialState) {
	head := h.commit(outcome)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.base = append(h.base, head)
}

func (h *history) merge(pr int, head string) (string, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	outcome, tip := h.outcomes[netcache.Head(head)], h.base[len(h.base)-1]
	if outcome == netcache.Conflict {
		return "", errors.New("conflict")
	}
	merged := hash("merged", tip, head)
	h.base, h.outcomes[merged], h.trees[merged] = append(h.base, merged), outcome, hash("tree", tip, head)
	h.late[merged] = h.late[netcache.Head(head)]
	h.findings[merged] = h.findings[netcache.Head(head)]
	h.merges[pr]++
	return string(merged), nil
}

func (h *history) outcome(head netcache.Head) netcache.TrialState {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.outcomes[head]
}

func (h *history) tip() netcache.Head {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.base[len(h.base)-1]
}

func (h *history) Tip(context.Context, string) (netcache.Head, error) { return h.tip(), nil }

func (h *history) Tree(_ context.Context, head netcache.Head) (netcache.Head, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.trees[head], nil
}

func (h *history) Behind(_ context.Context, head, tip netcache.Head) (int, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if at, end := slices.Index(h.base, head), slices.Index(h.base, tip); at >= 0 && at <= end {
		return end - at, nil
	}
	return netcache.Unrelated, nil
}

const (
	jobTime   = 20 * time.Second // to build and soak
	lateAfter = 25 * time.Second // from then until a commit that crashes late does
)

// A host is a roles.Host whose disk is its memory.
type host struct {
	git   *history
	unrun bool // it can build code, but not try it
	// These are called if they are set.
	running func()                // when a trial's code starts
	taking  func(netcache.Job)    // when an upgrade starts
	told    func(netcache.Report) // when the clerk has taken a report
	exposed func(trial.Task)      // when code with findings goes live

	busy chan struct{} // held for a job, or while it leaves a release that has crashed

	mu      sync.Mutex
	status  trial.Status
	changed chan struct{}
}

func newHost(git *history) *host {
	tip := git.tip()
	return &host{git: git, busy: make(chan struct{}, 1), changed: make(chan struct{}), status: trial.Status{
		Release: netcache.Release{Head: tip, Home: tip}, Healthy: true, Tests: true,
		Strangers: true, Refused: map[netcache.Head]string{},
	}}
}

func (h *host) Status() (trial.Status, <-chan struct{}) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.status, h.changed
}

func (h *host) set(change func(*trial.Status)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change(&h.status)
	close(h.changed)
	h.changed = make(chan struct{})
}

func (h *host) Acknowledge(r *netcache.Report) {
	h.set(func(s *trial.Status) {
		if s.Owed == r {
			s.Owed, s.Reported = nil, r
		}
		s.Late = slices.DeleteFunc(slices.Clone(s.Late), func(late *netcache.Report) bool { return late == r })
	})
	if h.told != nil {
		h.told(*r)
	}
}

func (h *host) Do(ctx context.Context, t trial.Task) netcache.Result {
	h.busy <- struct{}{}
	defer func() { <-h.busy }()
	now, _ := h.Status()
	next, result := h.attempt(ctx, t, now.Release)
	if errors.Is(context.Cause(ctx), trial.ErrCancelled) {
		result.State = netcache.Cancelled
	}
	moves := result.State.Good() && len(result.Findings) == 0 && !t.Job.Shadow
	if moves && h.exposed != nil && len(h.git.found(cmp.Or(t.Ref.Head, t.Job.To))) > 0 {
		h.exposed(t)
	}
	h.set(func(s *trial.Status) {
		s.Done, s.Owed, s.Refused = t.Job.ID, &netcache.Report{Job: t.Job, Result: result}, maps.Clone(s.Refused)
		switch {
		case t.Job.Kind == netcache.JobRecall:
			s.Refused[s.Head] = "recalled"
		case t.Job.Kind == netcache.JobRevert:
			s.Refused[s.Home] = "reverted"
		case result.State == netcache.Failed && !result.Acceptable():
			s.Refused[result.To] = "failed"
		}
		if !moves {
			return
		}
		if t.Job.Kind == netcache.JobRevert {
			s.Condition.Watching, s.Condition.Fallback = false, ""
		} else if next.Home != s.Home {
			s.Condition.Watching, s.Condition.Fallback = true, s.Home
		}
		s.Release = next
		delete(s.Refused, next.Head)
	})
	if moves && h.git.crashesLate(next) {
		time.AfterFunc(lateAfter, func() { h.crash(next, t.Job.Trial, result.Tree) })
	}
	return result
}

// crash leaves a release, if that is still live and there is one to go back to, and reports on it.
func (h *host) crash(live netcache.Release, trialID string, tree netcache.Head) {
	h.busy <- struct{}{}
	defer func() { <-h.busy }()
	h.set(func(s *trial.Status) {
		back := live.Home
		if !live.Parked() {
			back = s.Condition.Fallback
		}
		if !s.SameRelease(live) || back == "" {
			return
		}
		if !live.Parked() {
			s.Condition.Watching, s.Condition.Fallback = false, ""
		}
		s.Release, s.Refused = netcache.Release{Head: back, Home: back}, maps.Clone(s.Refused)
		s.Refused[live.Head] = "crashed"
		s.Late = append(slices.Clone(s.Late), &netcache.Report{
			Job: netcache.Job{Kind: netcache.JobWatch, To: live.Head, Trial: trialID},
			Result: netcache.Result{
				To: live.Head, Tree: tree, State: netcache.Failed,
				Reason: "the bot exited", Lasted: netcache.Duration(lateAfter),
			},
		})
	})
}

func (h *host) attempt(ctx context.Context, t trial.Task, now netcache.Release) (netcache.Release, netcache.Result) {
	next := netcache.Release{Head: t.Job.To, Home: t.Job.To}
	result := netcache.Result{To: t.Job.To, Tree: hash("any"), State: h.git.outcome(t.Job.To)}
	switch t.Job.Kind {
	case netcache.JobLeave, netcache.JobRecall:
		return netcache.Release{Head: now.Home, Home: now.Home}, netcache.Result{
			To: now.Home, Tree: result.Tree, State: netcache.Passed,
		}
	case netcache.JobRevert:
		result.State = netcache.Passed
	case netcache.JobUpgrade:
		if result.Tree, _ = h.git.Tree(ctx, t.Job.To); h.taking != nil {
			h.taking(t.Job)
		}
	default:
		result = netcache.Result{
			To:   hash("trial", now.Head, t.Ref.Head),
			Tree: hash("tree", now.Head, t.Ref.Head), State: h.git.outcome(t.Ref.Head),
		}
		if t.Ref.PR == 0 {
			result.To = t.Ref.Head
			result.Tree, _ = h.git.Tree(ctx, t.Ref.Head)
		}
		next = netcache.Release{Head: result.To, Home: now.Home, Carries: append(slices.Clone(now.Carries), t.Ref)}
		if !retry.Sleep(ctx, time.Second) || now.Head != t.From {
			return now, netcache.Result{State: netcache.Inconclusive}
		}
	}
	if result.State == netcache.Conflict {
		return now, netcache.Result{State: netcache.Conflict}
	}
	if t.Job.Kind == netcache.JobTrial {
		h.git.mu.Lock()
		h.git.started = append(h.git.started, t.Job.Trial)
		h.git.mu.Unlock()
		if t.Announce(ctx, result.To, result.Tree); h.running != nil {
			h.running()
		}
	}
	if result.State == netcache.Failed {
		result.Reason, result.Log = "the bot exited", "cc @everyone\n```\n/bwaa try "+string(t.Ref.Head)
	}
	if !retry.Sleep(ctx, jobTime) {
		if result.State = netcache.Inconclusive; t.Job.Kind == netcache.JobTrial {
			result.State = netcache.Failed
		}
	} else if t.Job.Kind == netcache.JobTrial && result.State.Good() {
		h.judge(&result, h.git.found(t.Ref.Head))
	}
	return next, result
}

// judge adds the evidence to the result of a trial whose code has started well.
func (h *host) judge(r *netcache.Result, findings []netcache.Finding) {
	if h.unrun {
		r.State, r.Unrun, r.Reason = netcache.Inconclusive, true, "the bot may not run twice without trial.env"
		return
	}
	r.Checked = &netcache.Checked{Requests: 460, Routes: 1, Summary: "460 requests on 1 route"}
	if len(findings) > 0 {
		r.State, r.Findings, r.Reason = netcache.Degraded, findings, findings[0].String()
		if findings[0].Kind == netcache.FindingErrors {
			r.State = netcache.Failed
		}
	}
}

func (h *host) useShadows() { h.status.Condition.Shadow, h.status.Condition.Sandboxed = true, true }

var errNoOperator = errors.New("a simulated host has no operator")

func (*host) Upgrade(context.Context, string, netcache.Head) (netcache.Result, error) {
	return netcache.Result{}, errNoOperator
}

func (*host) Rollback(context.Context, netcache.Head) (netcache.Result, error) {
	return netcache.Result{}, errNoOperator
}
