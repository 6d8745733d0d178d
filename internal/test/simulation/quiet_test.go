package simulation

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/netcache"
)

const quiet = "bwaadcast: {quiet: true}"

func TestAQuietDayWithGitHubsLimits(t *testing.T) {
	simulate(t, func(w *world) {
		w.github.SetFault(loseReplies(7))
		for range 3 {
			w.add("acme", calm, quiet)
			time.Sleep(time.Second)
		}
		time.Sleep(5 * time.Minute)
		start := w.github.Notifications()
		for i := range 10 {
			outcome := []netcache.TrialState{netcache.Passed, netcache.Degraded, netcache.Failed}[i%3]
			ref := w.open("writer", mockgithub.Pull{}, outcome)
			time.Sleep(10 * time.Minute)
			w.github.Close(ref.PR, true)
			w.nodes[i%3].crash()
			w.nodes[i%3].start()
			time.Sleep(10 * time.Minute)
		}
		w.checkTrialsChannel()
		if later := w.github.Notifications() - start; start != 6+3*6+1 || later != 10 {
			t.Errorf("%d notifications at the start, and %d for ten trials and ten restarts", start, later)
		}
	})
}

func TestAQuietChannelRollsOver(t *testing.T) {
	for name, spoil := range map[string]func(*mockgithub.Server, int){
		"full":   func(s *mockgithub.Server, n int) { s.Fill(n, 0) },
		"locked": (*mockgithub.Server).Lock, "deleted": (*mockgithub.Server).Delete,
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *world) {
				w.add("acme", calm, quiet)
				w.add("bot-1", calm, quiet)
				time.Sleep(time.Minute)
				for _, c := range []bwaadcast.Channel{bwaadcast.Trials, bwaadcast.Netinit, bwaadcast.Rank} {
					spoil(w.github, w.channel(c))
				}
				w.open("writer", mockgithub.Pull{}, netcache.Failed)
				time.Sleep(70 * time.Minute) // past the clerk's hourly look at the issues
				w.checkTrialsChannel()
				if rank := w.github.Issue(w.channel(bwaadcast.Rank)); rank.Number <= 6 || len(rank.Comments) != 2 ||
					!strings.Contains(fmt.Sprint(rank.Comments), "my rank is 1") {
					t.Errorf("RANK is now %+v", rank.Comments[:min(len(rank.Comments), 3)])
				}
				n := w.add("bot-2", calm, quiet, "network: {clerk: ''}")
				if time.Sleep(time.Minute); w.state().Bots[n.cfg.Addr] == nil {
					t.Error("the newcomer did not find the clerk")
				}
			})
		})
	}
}

func TestChannelsMoveFromARepositoryWithoutIssues(t *testing.T) {
	simulate(t, func(w *world) {
		const elsewhere = "bwaadcast: {repo: acme/talk}"
		talk := mockgithub.New("acme/talk", nil)
		w.github.SetFault(func(rw http.ResponseWriter, r *http.Request, serve http.Handler) {
			mockgithub.Beside(talk)(rw, r, http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
				w.github.WithoutIssues(rw, r, serve)
			}))
		})
		warns := func(n *node, want string) {
			t.Helper()
			time.Sleep(5 * time.Minute)
			if got := n.health.List(); !strings.Contains(fmt.Sprint(got), want) || want == "" && len(got) > 0 {
				t.Errorf("%s warns %v, want %q", n.cfg.Addr, got, want)
			}
		}
		move := func(n *node) {
			n.crash()
			n.cfg.Bwaadcast.Repo = "acme/talk"
			n.start()
		}
		clerk, tester := w.add("acme", calm), w.add("acme", calm)
		warns(clerk, "acme/bot has its issues turned off; turn them on, or set bwaadcast.repo")
		neighbour := talk.OpenIssue("acme", "[bwaa] TRIALS of acme/other")
		move(clerk)
		warns(tester, "the clerk keeps the channels in acme/talk")
		move(tester)
		newcomer := w.add("acme", calm, elsewhere, "network: {clerk: ''}")
		warns(newcomer, "")
		ref := w.open("writer", mockgithub.Pull{}, netcache.Passed)
		warns(clerk, "")
		if len(w.state().Bots) != 3 || len(w.github.Issue(ref.PR).Comments) != 1 || len(talk.Issues()) != 7 ||
			len(talk.Issue(neighbour).Comments) > 0 || !strings.Contains(fmt.Sprint(talk.Issues()), "I am trying PR") {
			t.Errorf("%d bots have posted %+v", len(w.state().Bots), talk.Issues())
		}
	})
}
