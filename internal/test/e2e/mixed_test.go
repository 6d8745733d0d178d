package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// released is the commit of the oldest build whose nodes must work with this one's.
const released = "7a31664"

// buildReleased builds that commit from the repository's history.
func buildReleased(t *testing.T) string {
	dir := t.TempDir()
	archive := exec.Command("git", "archive", "--output", filepath.Join(dir, "source.tar"), released)
	archive.Dir = testenv.Root(t)
	if out, err := archive.CombinedOutput(); err != nil {
		t.Skipf("this copy of the source lacks the history that has %s: %v: %s", released, err, out)
	}
	build := exec.Command("sh", "-c", "tar -xf source.tar && go build -o bwaa ./cmd/bwaa")
	build.Dir, build.Env = dir, append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", released, err, out)
	}
	return filepath.Join(dir, "bwaa")
}

// joinAs is join for a node of another build.
func (w *network) joinAs(binary string, layers ...string) *node {
	w.t.Helper()
	n := w.add(w.spec(layers...))
	n.Binary = binary
	return w.up(n)
}

func (w *network) upgradeNode(n *node) {
	w.t.Helper()
	n.Stop()
	n.Binary = w.Binary
	w.up(n)
}

func TestUpgradingFromTheReleasedBuild(t *testing.T) {
	t.Parallel()
	old := buildReleased(t)
	for _, order := range [][]int{{0, 1, 2}, {1, 0, 2}, {2, 1, 0}} {
		t.Run(fmt.Sprint("in the order ", order), func(t *testing.T) {
			t.Parallel()
			upgradeHostByHost(t, old, order)
		})
	}
	t.Run("a late crash under an old clerk", func(t *testing.T) {
		t.Parallel()
		lateCrashUnderAnOldClerk(t, old)
	})
	t.Run("from its own setup", func(t *testing.T) {
		t.Parallel()
		setUpByTheReleasedBuild(t, old)
	})
	t.Run("with deputies", func(t *testing.T) {
		t.Parallel()
		upgradeDeputies(t, old)
	})
}

// upgradeHostByHost upgrades each node while a trial runs, and has the mixed network do its work.
func upgradeHostByHost(t *testing.T, old string, order []int) {
	w := newWorld(t)
	for range order {
		w.joinAs(old)
	}
	for step, i := range order {
		started, proceed := fmt.Sprint("started-", step), fmt.Sprint("proceed-", step)
		script := fmt.Sprintf(`touch "$MARKS/%s"; until [ -f "$MARKS/%s" ]; do sleep 0.05; done; exit 5`,
			started, proceed)
		failing := w.open(files{"on-build": script + "\n"})
		w.awaitMark(started)
		w.upgradeNode(w.Nodes()[i])
		w.mark(proceed)
		if got := w.awaitState(failing, netcache.Failed); got.Guessed {
			t.Errorf("a report was lost: %+v", got)
		}
		w.awaitStatus(failing, "failure")
		w.GitHub.Close(failing.PR, true)
		if step == 0 && i == 0 {
			w.awaitWarning(w.clerk(), "upgrade bwaa on "+string(min(w.Nodes()[1].Addr, w.Nodes()[2].Addr)))
		}
		ref := w.open(good(started))
		w.awaitStatus(ref, "success")
		w.awaitAll(w.merge(ref))
	}
	for _, n := range w.Nodes() {
		w.await(func() error {
			warnings := w.self(n).Warnings
			return unless(len(warnings) == 0, "node %d warns %v", n.Index, warnings)
		})
	}
}

func lateCrashUnderAnOldClerk(t *testing.T, old string) {
	w := newWorld(t)
	clerk, tester := w.joinAs(old), w.join("bot: {env: {FRAGILE: yes}}")
	w.awaitWarning(tester, "upgrade bwaa on the clerk")
	w.upgradeNode(tester) // with a restart, it still waits for a clerk that understands
	tip := w.push(files{"on-start": `if [ -n "$FRAGILE" ]; then` + "\n" + timeBomb["on-start"] + "fi\n"})
	w.awaitAll(tip)
	w.mark("boom")
	w.awaitBot(tester, w.base)
	w.awaitHalt("crashed twice")

	// The report has waited for a clerk that can act on it.
	w.upgradeNode(clerk)
	w.awaitState(netcache.PullRef{Head: tip}, netcache.Failed)
	w.awaitStatus(netcache.PullRef{Head: tip}, "failure")
}

func upgradeDeputies(t *testing.T, old string) {
	w := newWorld(t)
	w.addDeputies()
	w.deputise()
	for _, n := range w.Nodes() {
		n.Binary = old
		w.up(n)
	}
	tester := w.joinAs(old)
	w.awaitSeats(w.clerk())

	// A newer deputy that has lost its log is seated anew by the older clerk.
	reset := w.Nodes()[1]
	reset.Stop()
	testenv.OK(t, os.RemoveAll(filepath.Join(reset.DataDir, "raft")))
	w.upgradeNode(reset)
	w.eventually("it takes part again", func() bool { return strings.Contains(reset.Log(), "takes part in Raft") })
	w.awaitSeats(w.clerk())

	for _, n := range w.Nodes() {
		w.upgradeNode(n)
		ref := w.open(files{"on-start": fmt.Sprintf("exit %d\n", 10+n.Index)})
		w.awaitStatus(ref, "failure")
	}
	ref := w.open(timeBomb)
	w.awaitStatus(ref, "success")
	w.mark("boom")
	w.awaitStatus(ref, "failure")
	w.awaitBot(tester, w.base)
}

// setUpByTheReleasedBuild runs a config that the old bwaa init wrote, and joins with an old invite.
func setUpByTheReleasedBuild(t *testing.T, old string) {
	testenv.Program(t, "python3")
	w := newWorld(t, files{"bot.py": "import time\ntime.sleep(1000)\n"})
	first, second := w.shell("first"), w.shell("second")
	listen := func() string { return fmt.Sprint(" --listen 127.0.0.1:", testenv.Must(w.FreePort())) }
	first.types(old + " init" + listen())
	first.types(`echo 'bot: {env: {NAME: one}, services: {main: {core: {run: test -f bot.py}}}}' >../more.yaml`)
	first.leaves("bwaa run --overlay ../more.yaml", "new-become-clerk")
	invite := testenv.Must(first.command(old + " invite --overlay ../more.yaml").Output())
	second.env = append(second.env, "NAME=two")
	second.types("bwaa join " + strings.TrimSpace(string(invite)) + listen())
	contains(t, second.types("cat config.yaml"), "run: python3 -u bot.py", "NAME: ${NAME}", "run: test -f bot.py")
	second.leaves("bwaa run", "new-become-tester")
}
