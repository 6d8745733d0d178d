package pulls

import (
	"cmp"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/vote"
	"github.com/bwaa-net/bwaa/netcache"
)

// testerPatience is how long a vote waits for a tester that has left, before it merges untried code.
const testerPatience = 24 * time.Hour

// mergeable reports whether the trials allow a merge: the home class passed the commit, or
// skipped it and no class has found fault with it.
func mergeable(s *netcache.State, ref netcache.PullRef) bool {
	standing := s.Standing(ref)
	if standing == nil || standing.Shown() != netcache.Skipped {
		return standing != nil && standing.State == netcache.Passed
	}
	for _, t := range s.Trials {
		if t.Ref() == ref && (t.State.Bad() || t.State == netcache.Degraded) {
			return false
		}
	}
	return true
}

// obstacle says in Markdown what keeps a vote from merging, whatever the count and the verdict.
// It is empty if nothing does.
func obstacle(s *netcache.State, pull *netcache.Pull) string {
	// Any new tip lifts a halt, and would take the fault to further hosts. Only a person can tell a repair.
	const repair = " Someone with write permission can merge a repair by hand."
	n := s.Network
	setback, tip := s.Setback(n.Base.Tip), s.Standing(netcache.PullRef{Head: n.Base.Tip})
	own := s.Standing(pull.PullRef)
	switch {
	case setback.Kind != "" && setback.Kind != netcache.SetbackResumed:
		return "the tip of the base branch has been rolled back." + repair
	case n.Rollout.Halted != "":
		return "the rollout is halted." + repair
	case s.TipHeldBy() != nil:
		return "the tip of the base branch has findings that nobody has accepted." + repair
	case tip != nil && (tip.State.Bad() || tip.State.Done() && tip.Final && n.Rollout.Target != n.Base.Tip):
		return "the tip of the base branch has not passed its trial." + repair
	case n.Paused:
		return "an operator has paused the network. `bwaa resume` ends that."
	case pull.Stopped:
		return "this commit is cancelled."
	case own != nil && own.Shown() == netcache.Skipped && hasTester(s):
		return "this commit has not been tried, though the network has a host that takes trials. " +
			"Someone with write permission can merge it by hand."
	}
	return ""
}

// hasTester reports whether any host takes trials, in whatever class or role.
func hasTester(s *netcache.State) bool {
	for _, b := range s.Bots {
		if s.TakesTrials(b) {
			return true
		}
	}
	for addr, f := range s.Former {
		if f.Tests && !s.Trusted(addr) && time.Since(f.Left) < testerPatience {
			return true
		}
	}
	return false
}

// whyVoteWaits names an obstacle only to a vote that would otherwise win, so that a halt does not
// cost an edit on every open pull request.
func whyVoteWaits(rule *config.MergeVote, s *netcache.State, pull *netcache.Pull, t thread) string {
	switch {
	case t.Unsure && (t.Merge != nil || t.Trial != nil):
		return "The forge does not give the whole list of stargazers, so new votes cannot be counted."
	case rule != nil && t.Merge != nil && vote.Decide(*rule, *t.Merge, rule.Period) == vote.Merge:
		return cmp.Or(obstacle(s, pull), t.Waits)
	}
	return ""
}
