package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// deputise makes the first three nodes deputies, from their next start on.
func (w *network) deputise() {
	n := w.Nodes()
	for _, deputy := range n[:3] {
		testenv.OK(w.t,
			deputy.Configure(fmt.Sprintf("network: {deputies: [%s, %s, %s]}", n[0].Addr, n[1].Addr, n[2].Addr)))
	}
}

// addDeputies adds three hosts on the clerk's account.
func (w *network) addDeputies(layers ...string) {
	for range 3 {
		spec := w.spec(layers...)
		spec.User = botworld.Owner
		w.add(spec)
	}
}

// withDeputies starts three deputies and a tester, and waits until the office can fail over.
func withDeputies(t *testing.T, layers ...string) *network {
	t.Helper()
	w := newWorld(t)
	w.addDeputies(layers...)
	w.deputise()
	for _, n := range w.Nodes() {
		w.up(n)
	}
	w.join(layers...)
	w.awaitSeats(w.clerk())
	return w
}

func (w *network) awaitSeats(clerk *node) {
	w.t.Helper()
	w.awaitSelf(clerk, "have seated its deputies", hasSeated)
}

func hasSeated(page api.Netinit) bool {
	return page.Role == netcache.Clerk && len(page.Snapshot.Bots) >= 3 &&
		!strings.Contains(fmt.Sprint(page.Warnings), "deputies")
}

// awaitOffice waits until one of the nodes is the clerk.
func (w *network) awaitOffice(among ...*node) (clerk *node) {
	w.t.Helper()
	w.eventually("a deputy holds the office", func() bool {
		i := slices.IndexFunc(among, func(n *node) bool {
			page, err := n.Netinit(w.t.Context()) // it may be starting
			return err == nil && page.Role == netcache.Clerk
		})
		clerk = among[max(i, 0)]
		return i >= 0
	})
	return clerk
}

func TestTheVerdictOutlivesTheClerk(t *testing.T) {
	t.Parallel()
	for name, signal := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "frozen": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := withDeputies(t)
			old, tester := w.Nodes()[0], w.Nodes()[3]
			w.run(old, 0, "sloth", "3ms")
			running := w.open(files{"on-build": `echo >>"$MARKS/builds"; ` + hold("building")})
			queued := testenv.Must(w.OpenPull(botworld.Change{Title: "Approved", Author: "stranger", Files: crash}))
			w.GitHub.Comment(queued.PR, botworld.Writer, "/bwaa try "+string(queued.Head))
			w.awaitMark("building")
			first := w.awaitState(queued, netcache.Queued)

			old.Signal(signal)
			clerk := w.awaitOffice(w.Nodes()[1:3]...)
			w.mark("go")
			w.awaitStatus(running, "success")
			w.awaitStatus(queued, "failure")
			trials := testenv.Must(clerk.Netcache(t.Context())).Trials
			if len(trials) != 2 || trials[1].ID != first.ID ||
				trials[1].Tester != tester.Addr || w.readMark("builds") != "\n" {
				t.Errorf("each trial should have run once, on the tester: %+v", trials)
			}
			w.eventually("the report has the verdict", func() bool {
				return strings.Contains(fmt.Sprint(w.GitHub.Issue(running.PR)), "passed")
			})
			if comments := w.GitHub.Issue(running.PR).Comments; len(comments) != 1 || len(w.GitHub.Issues()) != 8 {
				t.Errorf("the new clerk made its own comment or channels: %v", comments)
			}

			if old.Signal(syscall.SIGCONT); signal == syscall.SIGKILL {
				w.start(old)
			}
			w.awaitSelf(old, "return as a member, under the old order", func(page api.Netinit) bool {
				return page.Role == netcache.Tester && page.Sloth.String() == "3ms"
			})
			contains(t, w.run(old, 1, "pause"), string(clerk.Addr))
			w.join() // whose config still names the old clerk
		})
	}
}

func TestDeputiesAreTurnedOnAndOff(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.addDeputies()
	for _, n := range w.Nodes() {
		w.up(n)
	}
	ref := w.open(crash)
	done := w.verdict(ref, netcache.Failed, "")
	remembers := func(n *node) {
		t.Helper()
		w.awaitTrial(n, ref, "it was", func(t netcache.Trial) bool {
			return t.ID == done.ID && t.State == netcache.Failed
		})
	}
	w.deputise()
	for _, n := range w.Nodes() {
		n.Stop()
		w.start(n)
	}
	w.awaitSeats(w.clerk())
	w.clerk().Kill()
	clerk := w.awaitOffice(w.Nodes()[1:]...)
	remembers(clerk)

	// A minority gives no orders.
	for _, n := range w.Nodes()[1:] {
		if n != clerk {
			n.Kill()
		}
	}
	w.run(clerk, 1, "pause")
	w.awaitSelf(clerk, "leave the office", func(page api.Netinit) bool { return page.Role == netcache.New })

	// With the majority lost for good, the survivor goes on alone.
	clerk.Stop()
	testenv.OK(t, clerk.Configure("network: {deputies: [], clerk: ''}"))
	w.awaitOffice(w.start(clerk))
	remembers(clerk)
	w.run(clerk, 0, "pause")
}

func TestAReinstalledDeputyNeedsAnEviction(t *testing.T) {
	t.Parallel()
	w := withDeputies(t)
	old := w.clerk()
	old.Kill()
	clerk := w.awaitOffice(w.Nodes()[1:3]...)
	testenv.OK(t, os.RemoveAll(old.DataDir))
	testenv.OK(t, old.Start())
	w.awaitWarning(old, "bwaa evict")
	w.run(clerk, 0, "evict", string(old.Addr))
	w.awaitSelf(old, "join, and not found a council of its own", func(page api.Netinit) bool {
		return page.Role == netcache.Tester
	})
	w.awaitSeats(clerk)
	clerk.Kill()
	w.awaitOffice(slices.DeleteFunc(w.Nodes()[:3], func(n *node) bool { return n == clerk })...)
}

func TestDeputiesThatAllTakeTheOfficeEndWithOneClerk(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.addDeputies()
	w.deputise()
	for _, n := range w.Nodes() { // each founds a council while the others are silent
		testenv.OK(t,
			n.Configure(fmt.Sprintf("network: {clerk: '', deputies: [%s, %s, %s]}",
				w.Nodes()[0].Addr, w.Nodes()[1].Addr, w.Nodes()[2].Addr)))
		w.awaitOffice(w.start(n))
		w.eventually("it is in NETINIT", func() bool {
			return strings.Contains(fmt.Sprint(w.GitHub.Issues()), string(n.Addr))
		})
		n.Kill()
	}
	for _, n := range w.Nodes() {
		testenv.OK(t, n.Start())
	}
	var clerk *node
	w.eventually("one clerk has seated the others", func() bool {
		return slices.ContainsFunc(w.Nodes(), func(n *node) bool {
			page, err := n.Netinit(t.Context())
			clerk = n
			return err == nil && hasSeated(page)
		})
	})
	clerk.Kill()
	w.run(w.awaitOffice(slices.DeleteFunc(w.Nodes(), func(n *node) bool { return n == clerk })...), 0, "pause")
}

func TestARestoredClerkFoundsNoSecondCouncil(t *testing.T) {
	t.Parallel()
	w := withDeputies(t)
	old, others, file := w.clerk(), w.Nodes()[1:3], filepath.Join(w.Dir, "backup.tar")
	w.run(old, 0, "backup", file)
	w.run(old, 0, "sloth", "3ms") // which the backup lacks
	for _, n := range w.Nodes()[:3] {
		n.Kill()
	}
	testenv.OK(t, os.RemoveAll(old.DataDir))
	w.run(old, 0, "restore", file)
	testenv.OK(t, old.Start())
	w.awaitWarning(old, "has no Raft log")
	for _, n := range others {
		testenv.OK(t, n.Start())
	}
	w.awaitSelf(old, "join, under the order that it had lost", func(page api.Netinit) bool {
		return page.Role != netcache.New && page.Sloth.String() == "3ms"
	})
}

func TestAClerkWithANewDiskStepsDownForTheElectedOne(t *testing.T) {
	t.Parallel()
	w := withDeputies(t)
	old, others := w.clerk(), w.Nodes()[1:3]
	for _, n := range w.Nodes() {
		n.Kill()
	}
	testenv.OK(t, os.RemoveAll(old.DataDir))
	w.awaitOffice(w.start(old))
	for _, n := range others {
		testenv.OK(t, n.Start())
	}
	clerk := w.awaitOffice(others...)
	w.awaitWarning(old, "bwaa evict")
	w.run(clerk, 0, "evict", string(old.Addr))
	w.awaitSeats(clerk)
}

func TestADeputyThatIsOutOfReachCostsTheClerkNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.addDeputies("network: {fail_after: 20s}") // so that the frozen one stays listed
	w.deputise()
	clerk, lost, last := w.up(w.clerk()), w.up(w.Nodes()[1]), w.Nodes()[2]

	poser := peer.NewClient(testenv.Must(peer.EnsureIdentity(w.Dir+"/poser.key")), last.Addr, w.Secret)
	request := fmt.Sprintf(`{"release":{"head":%q,"home":%[1]q}}`, w.base)
	if _, err := poser.Introduce(t.Context(), peer.Target{Addr: clerk.Addr}, "check-in",
		json.RawMessage(request), new(any)); peer.CodeOf(err) != peer.Refused {
		t.Errorf("a claim to a deputy's address from elsewhere gives %v", err)
	}

	lost.Signal(syscall.SIGSTOP)
	defer lost.Signal(syscall.SIGCONT)
	w.up(last)
	w.run(clerk, 0, "pause")
	lost.Signal(syscall.SIGCONT)
	w.awaitSeats(clerk)
}

func TestEvictingADispatcher(t *testing.T) {
	t.Parallel()
	w, _ := twoClasses(t, 2)
	evicted, heir := w.Nodes()[1], w.Nodes()[2]
	contains(t, w.run(heir, 1, "evict", string(evicted.Addr)), "not the clerk")
	w.run(w.clerk(), 0, "evict", string(evicted.Addr))
	w.awaitSelf(heir, "take over", func(page api.Netinit) bool { return page.Role == netcache.Dispatcher })
	w.awaitWarning(evicted, "evicted")
	if page := w.self(evicted); !page.Healthy || len(w.self(w.clerk()).Snapshot.Bots) != 2 {
		t.Error("an evicted node keeps its bot running, and stays out")
	}
	evicted.Stop()
	testenv.OK(t, os.Remove(evicted.DataDir+"/node.key"))
	w.start(evicted)
}

func TestBackupAndADamagedDatabase(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	clerk, tester := w.Nodes()[0], w.Nodes()[1]
	ref := w.open(crash)
	done := w.verdict(ref, netcache.Failed, "")
	file := filepath.Join(w.Dir, "backup.tar")
	w.run(clerk, 0, "backup", file)
	w.run(clerk, 0, "sloth", "9ms") // which the backup lacks
	w.awaitSelf(tester, "obey", func(page api.Netinit) bool { return page.Sloth.String() == "9ms" })
	contains(t, w.run(clerk, 1, "restore", file), "never overwrites")
	clerk.Stop()
	testenv.OK(t, os.RemoveAll(clerk.DataDir))
	testenv.OK(t, os.WriteFile(file+".cut", testenv.Must(os.ReadFile(file))[:5000], 0o600))
	contains(t, w.run(clerk, 1, "restore", file+".cut"), "no whole bwaa backup")
	w.run(clerk, 0, "restore", file)
	w.start(clerk)
	w.awaitSelf(tester, "follow the restored clerk", func(page api.Netinit) bool {
		return page.Sloth.String() == "1ms"
	})
	if got := w.verdict(ref, netcache.Failed, ""); got.ID != done.ID {
		t.Errorf("the restored clerk has %+v", got)
	}

	tester.Stop()
	junk := bytes.Repeat([]byte("junk"), 9000)
	testenv.OK(t, os.WriteFile(tester.DataDir+"/netcache.db", junk, 0o600))
	w.awaitWarning(w.start(tester), "netcache.db is damaged")
	if aside := testenv.Must(filepath.Glob(tester.DataDir + "/netcache.db.damaged-*")); len(aside) != 1 ||
		!bytes.Equal(testenv.Must(os.ReadFile(aside[0])), junk) {
		t.Errorf("set aside: %v", aside)
	}
}
