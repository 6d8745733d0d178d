package pulls

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

const voting = "vote: {merge: {period: 1m, min_votes: 3}, voters: [ann]}"

func (w *world) voteFor(ref netcache.PullRef) {
	w.github.Comment(ref.PR, "ann", ":+1:")
	time.Sleep(settle)
}

func (w *world) waits(ref netcache.PullRef, why string) {
	w.t.Helper()
	if w.github.Issue(ref.PR).Closed {
		w.t.Errorf("the vote on %s did not wait for %q", ref.Name(), why)
		return
	}
	w.report(ref, "The vote waits", why)
}

func (w *world) merges(ref netcache.PullRef) {
	w.t.Helper()
	if time.Sleep(settle); !w.github.Issue(ref.PR).Pull.Merged {
		w.t.Errorf("%s is not merged:\n%s", ref.Name(), w.report(ref))
	}
}

// sitOut has the hosts decline the target, so that no wave is under way.
func (w *world) sitOut() {
	s := w.state()
	no := netcache.Decision{Head: s.Network.Rollout.Target, Trial: s.Network.Rollout.Trial, Merged: true}
	for addr := range s.Bots {
		w.do(netcache.Judge{Addr: addr, Decisions: []netcache.Decision{no}})
	}
}

func TestAVoteWaitsWhileTheWavesAreHalted(t *testing.T) {
	withTester(t, voting, func(w *world) {
		ref := w.open("writer")
		w.try(ref, netcache.Passed, "")
		w.breaks(netcache.Job{To: w.first}, netcache.Inconclusive, "it crashed")
		w.voteFor(ref)
		w.waits(ref, "merge a repair by hand")
		w.do(netcache.Pause(false))
		w.merges(ref)
	})
}

func TestAVoteWaitsWhileTheTipHasFailed(t *testing.T) {
	withTester(t, voting, func(w *world) {
		ref := w.open("writer")
		w.try(ref, netcache.Passed, "")
		tip := netcache.PullRef{Head: w.branch.push(hash("broken"))}
		time.Sleep(settle)
		w.try(tip, netcache.Failed, "the build exited")
		w.voteFor(ref)
		w.waits(ref, "has not passed its trial")
		w.do(netcache.Retry(0))
		w.try(tip, netcache.Passed, "")
		w.sitOut()
		w.merges(ref)
	})
}

func TestAVoteWaitsForACancelledCommit(t *testing.T) {
	withTester(t, voting, func(w *world) {
		ref := w.open("writer")
		w.try(ref, netcache.Passed, "")
		w.github.Comment(ref.PR, "writer", "/bwaa cancel")
		w.voteFor(ref)
		w.waits(ref, "cancelled")
	})
}

func TestAVoteWaitsForATrialIfAnyBotCanTest(t *testing.T) {
	withTester(t, voting+"\ntrial: {allow: anyone}", func(w *world) {
		ref := w.open("stranger") // the tester has no sandbox for it
		w.voteFor(ref)
		w.waits(ref, "has not been tried")
		w.do(netcache.Gone{Addr: tester, By: clerk})
		time.Sleep(time.Hour)
		w.waits(ref, "has not been tried")
		time.Sleep(24 * time.Hour)
		w.merges(ref)
	})
}

func TestAVoteIsNotDecidedOnHalfTheStargazers(t *testing.T) {
	const rules = "vote: {merge: {period: 1m, min_votes: 3}, trial: {min_votes: 1}, voters: stargazers}"
	withClerk(t, rules, func(w *world) {
		w.github.Star("ann")
		for i := range 150 {
			w.github.Star(fmt.Sprint("fan-", i))
		}
		w.refuse(http.StatusBadGateway, func(r *http.Request) bool {
			return strings.HasSuffix(r.URL.Path, "/stargazers") && r.URL.Query().Get("page") == "2"
		})
		ref, strangers := w.open("writer"), w.open("stranger")
		for _, r := range []netcache.PullRef{ref, strangers} {
			w.github.Comment(r.PR, "fan-148", ":-1:")
			w.github.Comment(r.PR, "fan-149", ":-1:")
			w.voteFor(r)
			w.waits(r, "stargazers")
		}
		if p := w.state().Pulls[strangers.PR]; p == nil || p.Admitted {
			t.Errorf("half the list let a stranger's code run: %+v", p)
		}
		w.github.SetFault(nil)
		time.Sleep(settle)
		if issue := w.github.Issue(ref.PR); !issue.Closed || issue.Pull.Merged {
			t.Errorf("2 to 2 should close it:\n%s", w.report(ref))
		}
	})
}
