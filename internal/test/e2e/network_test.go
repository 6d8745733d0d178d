package e2e

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func behaviors(page api.Netinit) string {
	var names []string
	for _, b := range page.Behaviors {
		names = append(names, b.Name)
	}
	return strings.Join(names, " ")
}

func TestFourNodesGiveFourVerdicts(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 4)
	conflicting := testenv.Must(w.OpenPull(botworld.Change{Title: "Conflict", Head: testenv.Must(w.Origin.Commit(
		testenv.Must(w.Origin.Commit("", "Another history", good("x"))), "More", good("y")))}))
	w.verdict(conflicting, netcache.Conflict, "unrelated histories")
	w.awaitStatus(conflicting, "failure")

	crashing := w.open(crash)
	failed := w.verdict(crashing, netcache.Failed, "exited with status 3")
	if got, err := askBot(w.node(failed.Tester), "/"); got != string(w.base) {
		t.Errorf("with the verdict in, the tester's bot answers %q (%v), want the old commit", got, err)
	}
	if page := w.self(w.node(failed.Tester)); page.Rank == nil || *page.Rank != 2 {
		t.Errorf("the second trial should go to rank 2, which keeps its rank: %s", page.ID)
	}
	w.awaitStatus(crashing, "failure")
	w.eventually("the report shows the log", func() bool {
		comments := w.GitHub.Issue(crashing.PR).Comments
		return len(comments) == 1 && strings.Contains(comments[0].Body, "no such plugin")
	})

	fine := w.open(good("fine"))
	passed := w.verdict(fine, netcache.Passed, "")
	tester := w.node(passed.Tester)
	w.awaitBot(tester, passed.To)
	w.awaitStatus(fine, "success")
	w.awaitSelf(tester, "have rejoined as a dispatcher", func(page api.Netinit) bool {
		return page.Role == netcache.Dispatcher &&
			behaviors(page) == "new-netinit new-become-tester tester-reinit new-become-dispatcher"
	})
	if pr, _ := askBot(tester, "/env/BWAA_PR"); pr != fmt.Sprint(fine.PR) {
		t.Errorf("BWAA_PR is %q", pr)
	}
	if v := passed.Before; v == nil || v.Services["web"].Latency <= 0 ||
		passed.After.Services["web"].Grade != netcache.Operational {
		t.Errorf("the result lacks its measurements: %+v, %+v", passed.Before, passed.After)
	}
	for _, n := range w.Nodes() {
		w.awaitCache(n, "the head transition", func(page api.Netcache) bool {
			return page.PRaction[fmt.Sprintf("%s+%d", w.base, fine.PR)] == passed.To
		})
	}
	w.awaitCache(w.clerk(), "the class's decisions", func(page api.Netcache) bool {
		return len(slices.DeleteFunc(page.Decisions, func(d api.Decision) bool {
			return d.Trial != passed.ID || d.Willing
		})) == 3
	})

	weak := w.open(degraded)
	if got := w.verdict(weak, netcache.Degraded, "web has only its core"); got.Services["web"] != netcache.Core {
		t.Errorf("the grades are %v", got.Services)
	}
	w.awaitStatus(weak, "failure")
	w.awaitPost(bwaadcast.Symptoms, "the symptoms", func(p bwaadcast.Post) bool { return *p.PR == weak.PR })
	w.awaitPost(bwaadcast.Trials, "the trial", func(p bwaadcast.Post) bool {
		return *p.PR == fine.PR && p.To == passed.To && p.Bot == netcache.ID(tester.Addr, w.base, netcache.Tester)
	})
	w.awaitPost(bwaadcast.Dispatch, "the dispatch", func(p bwaadcast.Post) bool {
		return *p.PR == fine.PR && p.Tester == tester.Addr
	})
	w.awaitPost(bwaadcast.Rank, "rank 3", func(p bwaadcast.Post) bool { return p.Rank == 3 })
	w.awaitPost(bwaadcast.Netinit, "the clerk", func(p bwaadcast.Post) bool { return p.Role == netcache.Clerk })
	for _, name := range strings.Fields(`clerk-netinit new-become-clerk new-netinit new-become-tester
		new-become-dispatcher clerk-handle-new-member clerk-join-existing-class clerk-create-new-class
		clerk-dispatch tester-perform-trial tester-reinit tester-update-sloth`) {
		w.awaitPost(bwaadcast.Behavior, name, func(p bwaadcast.Post) bool { return p.Behavior == name })
	}
	if page, _ := fetch("http://" + string(w.clerk().Addr) + "/netcache"); strings.Contains(page, "no such plugin") {
		t.Error("/netcache shows the bot's output")
	}
}

func TestTwentyNodesAtOnce(t *testing.T) {
	w := newWorld(t)
	for range 20 {
		w.add(w.spec("bot: {build: '', services: null}"))
	}
	for _, n := range slices.Backward(w.Nodes()) { // the clerk last
		testenv.OK(t, n.Start())
	}
	var ranks []int
	for _, n := range w.Nodes() {
		page := w.awaitSelf(n, "see everyone", func(page api.Netinit) bool {
			return page.Role != netcache.New && len(page.Snapshot.Bots) == 20
		})
		if classes := page.Snapshot.Classes; len(classes) != 1 || *classes[0].Dispatcher != w.clerk().Addr {
			t.Fatalf("node %d sees the classes %+v", n.Index, classes)
		}
		if page.Rank != nil {
			ranks = append(ranks, *page.Rank)
		}
	}
	slices.Sort(ranks)
	if len(slices.Compact(ranks)) != 19 || ranks[0] != 1 || ranks[18] != 19 {
		t.Errorf("the ranks are %v, want 1 to 19", ranks)
	}
}

// twoClasses starts a clerk that stays behind, and that many nodes on the tip.
func twoClasses(t *testing.T, onTip int, layers ...string) (*network, netcache.Head) {
	t.Helper()
	w := newNetwork(t, 1, append(layers, "upgrade: {when: never}")...)
	tip := w.push(good("newer"))
	for range onTip {
		w.join(layers...)
	}
	return w, tip
}

func TestLowestRankReplacesALostDispatcher(t *testing.T) {
	t.Parallel()
	for name, signal := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "frozen": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, tip := twoClasses(t, 3)
			old, heir, other := w.Nodes()[1], w.Nodes()[2], w.Nodes()[3]
			w.awaitPost(bwaadcast.Behavior, "the welcome", func(p bwaadcast.Post) bool {
				return p.Behavior == "dispatcher-handle-new-member"
			})
			old.Signal(signal)
			page := w.awaitSelf(heir, "take over", func(page api.Netinit) bool {
				return strings.HasSuffix(behaviors(page), "new-become-dispatcher")
			})
			if page.Role != netcache.Dispatcher || page.Rank != nil ||
				strings.Count(heir.Log(), "starting the bot") != 1 {
				t.Errorf("the heir is %s, and should not have restarted its bot", page.ID)
			}
			if got := w.verdict(w.open(crash), netcache.Failed, ""); got.Tester != other.Addr || got.From != tip {
				t.Errorf("the trial ran on %s from %s", got.Tester, got.From)
			}
			if old.Signal(syscall.SIGCONT); signal == syscall.SIGKILL {
				w.start(old)
			}
			w.awaitSelf(old, "return as tester 3", func(page api.Netinit) bool {
				return page.Rank != nil && *page.Rank == 3
			})
		})
	}
}

func TestRestartedClerkCarriesOn(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 3)
	done := w.verdict(w.open(crash), netcache.Failed, "")
	w.run(w.clerk(), 0, "sloth", "7ms")
	ref := w.open(files{"on-build": hold("building")})
	w.awaitMark("building")
	w.clerk().Kill()
	w.mark("go")
	tester := w.Nodes()[2]
	w.awaitSelf(tester, "finish without the clerk", func(page api.Netinit) bool {
		return page.Head != w.base && len(page.Snapshot.Bots) == 3
	})
	w.start(w.clerk())
	w.verdict(ref, netcache.Passed, "")
	w.awaitStatus(ref, "success")
	if list := w.cache().Trials; len(list) != 2 || list[0].ID != done.ID {
		t.Errorf("the trials are %+v, want each once", list)
	}
	if page := w.self(w.Nodes()[1]); *page.Rank != 1 || time.Duration(w.self(w.clerk()).Sloth) != 7*time.Millisecond {
		t.Errorf("a rank or the sloth order was lost: %s", page.ID)
	}
}

func TestSlothOrders(t *testing.T) {
	t.Parallel()
	w, tip := twoClasses(t, 2)
	clerk, dispatcher, tester := w.Nodes()[0], w.Nodes()[1], w.Nodes()[2]
	expect := func(delays ...string) {
		t.Helper()
		for i, delay := range delays {
			w.awaitSelf(w.Nodes()[i], "have sloth "+delay, func(page api.Netinit) bool {
				return page.Sloth.String() == delay
			})
		}
	}
	w.run(clerk, 0, "sloth", "5ms")
	expect("5ms", "5ms", "5ms")
	w.run(clerk, 0, "sloth", "6ms", "--head", tip.Short())
	expect("5ms", "6ms", "6ms")
	w.run(clerk, 0, "sloth", "7ms", "--not-head", string(tip))
	expect("7ms", "6ms", "6ms")
	contains(t, w.run(tester, 1, "sloth", "1s"), "only the clerk or a dispatcher")
	contains(t, w.run(dispatcher, 1, "sloth", "1s", "--head", string(w.base)), "its own class")
	contains(t, w.run(clerk, 2, "sloth", "1s", "--head", "fffffff"), "neither a full commit")
	contains(t, w.run(dispatcher, 1, "pause"), "not the clerk")

	clerk.Stop() // a dispatcher's order needs no clerk
	w.run(dispatcher, 0, "sloth", "8ms")
	w.awaitSelf(tester, "obey its dispatcher", func(page api.Netinit) bool { return page.Sloth.String() == "8ms" })
	path, _ := askBot(tester, "/env/BWAA_SLOTH_FILE")
	w.eventually("the bot's sloth file is current", func() bool {
		text, _ := os.ReadFile(path)
		return string(text) == "8ms\n"
	})
	w.start(clerk)
	w.join()
	expect("7ms", "8ms", "8ms", "8ms")

	// An order re-times a wait that is under way, even the clerk's own at its start.
	w.run(clerk, 0, "sloth", "1m")
	clerk.Stop()
	testenv.OK(t, clerk.Start())
	w.awaitSelf(clerk, "sit out its sloth", func(page api.Netinit) bool {
		return page.Role == netcache.New && page.Sloth.String() == "1m0s"
	})
	w.run(clerk, 0, "sloth", "1ms")
	expect("1ms", "1ms", "1ms", "1ms")
}

func TestAbsentClerkAndGitHubAreRetried(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.GitHub.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.WriteHeader(http.StatusServiceUnavailable)
	})
	clerk, tester := w.add(w.spec()), w.add(w.spec())
	testenv.OK(t, tester.Start())
	w.awaitWarning(tester, "cannot check in")
	w.awaitSelf(tester, "run its bot meanwhile", func(page api.Netinit) bool {
		return page.Healthy && page.Role == netcache.New
	})
	w.start(clerk)
	w.awaitSelf(tester, "join", func(page api.Netinit) bool { return page.Role == netcache.Tester })
	w.awaitWarning(clerk, "503")
	ref := w.open(good("late"))
	w.GitHub.SetFault(nil)
	w.verdict(ref, netcache.Passed, "")
	w.awaitPost(bwaadcast.Rank, "the post from the outage", func(p bwaadcast.Post) bool {
		return p.Addr == tester.Addr
	})
}

func TestStartFailures(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 1)
	for _, c := range []struct {
		final  string
		status int
		want   string
	}{
		{"network: {secret: not-the-secret}", 2, "network.secret: is wrong"},
		{fmt.Sprintf("listen: %s", w.clerk().Addr), 1, "already in use"},
		{fmt.Sprintf("data_dir: %s", w.clerk().DataDir), 1, "another node is already running"},
		{fmt.Sprintf("bot: {repo: %s}", w.marks), 2, "is not a git repository"},
	} {
		spec := w.spec()
		spec.Final = c.final
		cmd := w.add(spec).Command(t.Context(), "run")
		var stderr strings.Builder
		cmd.Stderr = &stderr
		_ = cmd.Run()
		if got := stderr.String(); cmd.ProcessState.ExitCode() != c.status ||
			!strings.Contains(got, c.want) || strings.Count(got, "\n") != 1 {
			t.Errorf("with %s: status %d and %q, want %d and one line with %q", c.final,
				cmd.ProcessState.ExitCode(), got, c.status, c.want)
		}
	}
	if bots := w.self(w.clerk()).Snapshot.Bots; len(bots) != 1 {
		t.Errorf("the clerk lists %+v", bots)
	}

	w.GitHub.MakeOrganisation()
	spec := w.spec()
	spec.Final = "network: {clerk: '', clerk_user: ''}"
	contains(t, w.run(w.add(spec), 2, "run"), "network.clerk_user", "organisation")
}

func TestSecretChangesOnTheClerkAlone(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	clerk, member := w.Nodes()[0], w.Nodes()[1]
	member.Stop()
	clerk.Stop()
	testenv.OK(t, clerk.Configure("network: {secret: a-brand-new-secret}"))
	w.start(clerk)
	w.start(member)
	contains(t, w.run(w.add(w.spec()), 2, "run"), "network.secret: is wrong")
}
