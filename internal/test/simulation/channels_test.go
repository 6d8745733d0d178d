package simulation

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/netcache"
)

// calm spares a long simulation most of its heartbeats.
const calm = "network: {fail_after: 30m}"

func outage(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
	w.WriteHeader(http.StatusServiceUnavailable)
}

// loseReplies lets every nth write through, and loses its answer.
func loseReplies(n int32) mockgithub.Fault {
	var writes atomic.Int32
	return func(w http.ResponseWriter, r *http.Request, serve http.Handler) {
		if r.Method != http.MethodGet && writes.Add(1)%n == 0 {
			w.WriteHeader(http.StatusBadGateway)
			w = httptest.NewRecorder()
		}
		serve.ServeHTTP(w, r)
	}
}

// checkTrialsChannel checks that each trial that was announced is in TRIALS once, and that
// each bot's posts are in order.
func (w *world) checkTrialsChannel() {
	w.t.Helper()
	var posted []string
	last := map[netcache.Addr]time.Time{}
	for _, p := range w.posts(bwaadcast.Trials) {
		if posted = append(posted, p.Trial); p.At.Before(last[p.Addr]) {
			w.t.Errorf("the posts of %s are out of order", p.Addr)
		}
		last[p.Addr] = p.At
	}
	w.git.mu.Lock()
	defer w.git.mu.Unlock()
	slices.Sort(posted)
	if started := slices.Sorted(slices.Values(w.git.started)); !slices.Equal(posted, started) ||
		len(slices.Compact(started)) != len(posted) {
		w.t.Errorf("%d trials ran, and TRIALS has %d posts; each should be there once", len(w.git.started), len(posted))
	}
}

func TestABusyDayOnOneAccount(t *testing.T) {
	longSimulation(t)
	simulate(t, func(w *world) {
		flaky := loseReplies(17)
		w.github.SetFault(flaky)
		for range 25 {
			w.add("acme", calm)
			time.Sleep(time.Second)
		}
		time.Sleep(time.Minute)
		w.github.Fill(w.channel(bwaadcast.Trials), 30)
		outcomes := []netcache.TrialState{
			netcache.Passed, netcache.Failed, netcache.Passed, netcache.Degraded, netcache.Conflict,
		}
		var refs []netcache.PullRef
		for hour := range 24 {
			switch hour {
			case 9:
				w.github.SetFault(outage) // just as the pull requests of the last hour are being tried
			case 11:
				w.github.SetFault(flaky)
			case 15:
				w.nodes[0].crash()
				w.nodes[0].start()
			}
			time.Sleep(time.Hour - 40*time.Second)
			if open := slices.DeleteFunc(slices.Clone(refs), func(r netcache.PullRef) bool {
				return w.github.Issue(r.PR).Closed
			}); hour < 20 && len(open) > 0 {
				for _, ref := range open[:max(0, len(open)-6)] {
					w.github.Close(ref.PR, true)
				}
				if last := open[len(open)-3]; hour%4 == 0 {
					_, _ = w.github.Merge(last.PR)
				}
			}
			for range map[bool]int{true: 5}[hour < 20] {
				refs = append(refs, w.open("writer", mockgithub.Pull{}, outcomes[len(refs)%len(outcomes)]))
			}
			time.Sleep(40 * time.Second)
		}
		usage := w.github.Usage("acme")
		t.Logf("%d pull requests, %d trials, %d merges: %+v", len(refs), len(w.git.started), len(w.git.merges), usage)
		if len(refs) != 100 || len(w.git.started) < 80 || usage.Throttled > 0 ||
			usage.PeakMinute >= 80 || usage.PeakHour >= 500 {
			t.Error("a limit was broken, or the day was not busy")
		}
		w.checkTrialsChannel()
		for _, ref := range refs[len(refs)-5:] {
			if status := w.github.Status(string(ref.Head)); status.State != "success" && status.State != "failure" ||
				len(w.github.Issue(ref.PR).Comments) != 1 {
				t.Errorf("%s ends with %+v and %d comments", ref.Name(), status, len(w.github.Issue(ref.PR).Comments))
			}
		}
		if issues := len(w.github.Issues()) - len(refs); issues != 7 {
			t.Errorf("%d issues were opened, want six channels and one continuation", issues)
		}
		for _, n := range w.nodes {
			if waiting, dropped := n.outbox.Stats(); waiting+dropped > 0 {
				t.Errorf("%s has %d posts waiting and dropped %d", n.cfg.Addr, waiting, dropped)
			}
		}
	})
}

func TestAChannelRollsOver(t *testing.T) {
	for name, spoil := range map[string]func(*mockgithub.Server, int){
		"full":   func(s *mockgithub.Server, n int) { s.Fill(n, 0) },
		"locked": (*mockgithub.Server).Lock, "deleted": (*mockgithub.Server).Delete,
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *world) {
				w.add("acme", calm)
				w.add("bot-1", calm)
				time.Sleep(time.Minute)
				old := w.channel(bwaadcast.Trials)
				spoil(w.github, old)
				spoil(w.github, w.channel(bwaadcast.Netinit))
				w.open("writer", mockgithub.Pull{}, netcache.Passed)
				time.Sleep(3 * time.Minute)
				w.checkTrialsChannel()
				if len(w.git.started) != 1 || w.channel(bwaadcast.Trials) == old {
					t.Error("TRIALS did not move")
				}
				// A newcomer finds the clerk on the new NETINIT.
				n := w.add("bot-2", calm, "network: {clerk: ''}")
				if time.Sleep(time.Minute); w.state().Bots[n.cfg.Addr] == nil {
					t.Error("the newcomer did not find the clerk")
				}
			})
		})
	}
}

func TestChannelsAreFoundNotOpenedTwice(t *testing.T) {
	simulate(t, func(w *world) {
		w.github.OpenIssue("stranger", "[bwaa] TRIALS")
		w.github.OpenIssue("acme", "RANK is broken")
		w.open("acme", mockgithub.Pull{Draft: true}, netcache.Passed)
		mine, symptoms := w.github.OpenIssue("acme", "#BEHAVIOR"), w.github.OpenIssue("writer", "How do the bots feel?")
		w.github.SetFault(loseReplies(2))
		w.add("acme", calm, fmt.Sprintf("bwaadcast: {issues: {SYMPTOMS: %d}}", symptoms))
		w.add("bot-1", calm)
		w.open("writer", mockgithub.Pull{}, netcache.Degraded)
		time.Sleep(10 * time.Minute)
		var opened []string
		for _, issue := range w.github.Issues()[6:] {
			opened = append(opened, strings.TrimPrefix(issue.Title, "[bwaa] "))
		}
		if !slices.Equal(opened, []string{"TRIALS", "NETINIT", "DISPATCH", "RANK"}) {
			t.Errorf("the clerk opened %v", opened)
		}
		if len(w.github.Issue(mine).Comments) == 0 ||
			len(w.github.Issue(symptoms).Comments) != 1 || len(w.github.Issue(1).Comments) > 0 {
			t.Error("posts went to the wrong issues")
		}
		t.Log(w.github.Issue(w.channel(bwaadcast.Trials)).Comments[0].Body)
	})
}

func TestTheTrialGoesOnWithoutItsPost(t *testing.T) {
	simulate(t, func(w *world) {
		w.add("acme", calm)
		w.add("bot-1", calm)
		time.Sleep(time.Minute)
		w.github.SetFault(func(rw http.ResponseWriter, r *http.Request, serve http.Handler) {
			if r.Method == http.MethodPost {
				<-r.Context().Done() // GitHub hangs
				serve = http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) { outage(rw, r, nil) })
			}
			serve.ServeHTTP(rw, r)
		})
		ref := w.open("writer", mockgithub.Pull{}, netcache.Passed)
		time.Sleep(5 * time.Minute)
		got := w.state().Standing(ref)
		if waited := got.Finished.Sub(got.Merged) - jobTime; got.State != netcache.Passed ||
			waited.Round(time.Second) != 5*time.Second {
			t.Errorf("the trial is %s, and waited %v for its post", got.State, waited)
		}
		w.github.SetFault(nil)
		time.Sleep(5 * time.Minute)
		w.checkTrialsChannel()
	})
}

func TestTheClerkIsFoundInALongSlowChannel(t *testing.T) {
	simulate(t, func(w *world) {
		w.add("acme", calm)
		time.Sleep(time.Minute)
		w.github.Fill(w.channel(bwaadcast.Netinit), 100)
		w.github.SetFault(func(rw http.ResponseWriter, r *http.Request, serve http.Handler) {
			time.Sleep(500 * time.Millisecond)
			serve.ServeHTTP(rw, r)
		})
		n := w.add("bot-1", "network: {clerk: ''}")
		if time.Sleep(time.Minute); w.state().Bots[n.cfg.Addr] == nil {
			t.Error("the newcomer did not find the clerk")
		}
	})
}
