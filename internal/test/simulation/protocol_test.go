package simulation

// These are the rules of docs/protocol.md that take whole nodes to show. That page names the test of each rule.

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestARestartedBotHasNoRoleUntilItChecksIn(t *testing.T) {
	simulate(t, func(w *world) {
		w.twoClasses()
		clerk, tester := w.nodes[0], w.nodes[3]
		clerk.crash()
		tester.crash()
		tester.start()
		time.Sleep(time.Minute)
		if self := tester.roles.Self(); self.Role != netcache.New || len(tester.state().Bots) != 4 {
			t.Errorf("without the clerk it is %s, and should be NEW with its old snapshot", self.Role)
		}
		clerk.start()
		time.Sleep(time.Minute)
		if self := tester.roles.Self(); self.Role != netcache.Tester || self.Rank != 2 {
			t.Errorf("with the clerk it is %s %d", self.Role, self.Rank)
		}
	})
}

func TestAHeadTransitionReachesEveryBot(t *testing.T) {
	simulate(t, func(w *world) {
		w.twoClasses()
		clerk, dispatcher := w.nodes[0].cfg.Addr, w.nodes[1].cfg.Addr
		var senders []netcache.Addr
		w.wire.set(func() {
			w.wire.tamper = func(r *peer.Request) {
				if strings.Contains(r.Op, "transition") {
					senders = append(senders, r.From)
				}
			}
		})
		ref := w.open("writer", mockgithub.Pull{}, netcache.Failed)
		w.expect("the trial", ref, netcache.Failed)
		tried := w.state().Standing(ref)
		w.wire.set(func() {
			if !slices.Equal(senders, []netcache.Addr{tried.Tester, dispatcher}) {
				t.Errorf("it should go from %s by way of %s to %s, but was sent by %v",
					tried.Tester, dispatcher, clerk, senders)
			}
		})
		w.add("latecomer")
		time.Sleep(time.Minute)
		for _, n := range w.nodes {
			if to := n.state().PRaction[fmt.Sprintf("%s+%d", tried.From, ref.PR)]; to == nil || *to != tried.To {
				t.Errorf("%s does not know where the pull request leads", n.cfg.Addr)
			}
		}
	})
}

func TestEveryDispatcherIsOfferedAPullRequest(t *testing.T) {
	simulate(t, func(w *world) {
		for i := range 3 { // the last class has no tester
			if i > 0 {
				w.git.pushTip(netcache.Passed)
			}
			for j := range min(2, 3-i) {
				user := fmt.Sprint("bot-", i, j)
				if len(w.nodes) == 0 {
					user = "acme"
				}
				w.add(user, "upgrade: {when: never}\ntrial: {max_hosts: 5}")
				time.Sleep(time.Second) // too short for the clerk's poll to have the tip tried
			}
		}
		time.Sleep(10 * time.Minute)
		ref := w.open("writer", mockgithub.Pull{}, netcache.Failed)
		w.expect("the trial", ref, netcache.Failed)
		var dispatchers, able []netcache.Addr
		for _, p := range w.posts(bwaadcast.Dispatch) {
			if *p.PR == ref.PR {
				dispatchers = append(dispatchers, p.Addr)
			}
		}
		for _, class := range w.state().Classes() {
			if len(class.Testers) > 0 {
				able = append(able, class.Dispatcher.Addr)
			}
		}
		if slices.Sort(dispatchers); len(able) != 2 || !slices.Equal(dispatchers, slices.Sorted(slices.Values(able))) {
			t.Errorf("%v have a tester, and %v dispatched it", able, dispatchers)
		}
	})
}

func TestATrialIsPostedBeforeItsCodeRuns(t *testing.T) {
	simulate(t, func(w *world) {
		w.twoClasses()
		var mu sync.Mutex
		var posted []bwaadcast.Post
		w.nodes[2].host.running = func() {
			mu.Lock()
			defer mu.Unlock()
			posted = w.posts(bwaadcast.Trials)
		}
		ref := w.open("writer", mockgithub.Pull{}, netcache.Passed)
		w.expect("the trial", ref, netcache.Passed)
		tried := w.state().Standing(ref)
		mu.Lock()
		defer mu.Unlock()
		if len(posted) != 1 || posted[0].Bot != netcache.ID(tried.Tester, tried.From, netcache.Tester) ||
			*posted[0].PR != ref.PR || posted[0].To != tried.To {
			t.Errorf("when the code started, TRIALS had %+v", posted)
		}
	})
}

func TestEveryBehaviorPaysTheSloth(t *testing.T) {
	simulate(t, func(w *world) {
		const delay = 20 * time.Second
		began := time.Now()
		w.add("acme", "sloth: 20s")
		time.Sleep(5 * time.Minute)
		joined := time.Now()
		w.add("bot-1", "sloth: 20s")
		time.Sleep(5 * time.Minute)
		w.expect("the trial", w.open("writer", mockgithub.Pull{}, netcache.Failed), netcache.Failed)
		at := map[string]time.Time{
			"the clerk's start": began, "the tester's start": joined,
			"the pull request": w.state().TrialList()[0].Created,
		}
		for _, p := range w.posts(bwaadcast.Behavior) {
			at[p.Behavior] = p.At
		}
		for _, chain := range [][]string{
			{"the clerk's start", "clerk-netinit", "new-become-clerk"},
			{"the tester's start", "new-netinit", "clerk-handle-new-member", "clerk-join-existing-class"},
			{"new-netinit", "new-become-tester"},
			{"the pull request", "clerk-dispatch", "tester-perform-trial"},
		} {
			for i, name := range chain[1:] {
				if waited := at[name].Sub(at[chain[i]]); waited < delay {
					t.Errorf("%s came %v after %s", name, waited, chain[i])
				}
			}
		}
	})
}

func TestThePagesKeepTwentyInteractionsAndFiftyDeltas(t *testing.T) {
	simulate(t, func(w *world) {
		w.twoClasses()
		for range 15 {
			w.expect("the trial", w.open("writer", mockgithub.Pull{}, netcache.Failed), netcache.Failed)
		}
		s, self := w.state(), w.nodes[0].roles.Self()
		if len(s.History) != 50 || s.History[49].Version != s.Version ||
			len(self.Interactions) != 20 || self.Behaviors[0].Name != "clerk-netinit" {
			t.Errorf("there are %d deltas, %d interactions and the behaviors %v",
				len(s.History), len(self.Interactions), self.Behaviors)
		}
	})
}
