package e2e

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// timeBomb is a bot that works until there is the mark "boom", and then exits soon after each start.
var timeBomb = files{"on-start": `"$TESTBOT" &
sleep 1; until [ -f "$MARKS/boom" ]; do sleep 0.05; done
echo 'the timer has fired' >&2; exit 3
`}

func (w *network) awaitAll(head netcache.Head) {
	w.t.Helper()
	for _, n := range w.Nodes() {
		w.awaitBot(n, head)
	}
}

func (w *network) awaitHalt(reason string) {
	w.t.Helper()
	w.awaitCache(w.clerk(), "of a halt for "+reason, func(page api.Netcache) bool {
		return page.Rollout.Halted != "" && strings.Contains(page.Rollout.Halted, reason)
	})
}

func (w *network) awaitComment(ref netcache.PullRef, text string) {
	w.t.Helper()
	w.await(func() error {
		comments := fmt.Sprint(w.GitHub.Issue(ref.PR).Comments)
		return unless(strings.Contains(comments, text), "%q is missing from %s", text, comments)
	})
}

func TestAPassIsRevisedWhenTheBotCrashesLater(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	tester, ref := w.Nodes()[1], w.open(timeBomb)
	w.awaitBot(tester, w.verdict(ref, netcache.Passed, "").To)
	w.awaitStatus(ref, "success")
	w.mark("boom")
	w.awaitStatus(ref, "failure")
	w.awaitComment(ref, "after its start")
	w.awaitComment(ref, "the timer has fired")
	w.awaitBot(tester, w.base)

	// The merge does not inherit the first verdict.
	tip := netcache.PullRef{Head: w.merge(ref)}
	w.verdict(tip, netcache.Failed, "")
	w.awaitAll(w.base)
	if strings.Contains(w.clerk().Log(), "restarting the bot") {
		t.Error("the merge reached the clerk")
	}
}

func TestAMergeThatCrashesLaterIsTakenBackEverywhere(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	ref := w.open(timeBomb)
	w.verdict(ref, netcache.Passed, "")
	tip := netcache.PullRef{Head: w.merge(ref)}
	w.awaitAll(tip.Head)
	w.Nodes()[1].Stop() // the watch outlives the node
	w.up(w.Nodes()[1])
	w.mark("boom")
	w.awaitAll(w.base)
	w.awaitHalt("crashed twice")
	w.awaitStatus(tip, "failure")
	w.awaitComment(ref, "rolled back")
	w.awaitWarning(w.clerk(), "the waves go on with a new tip")
	w.eventually("the release is found bad", func() bool {
		return strings.Contains(w.run(w.clerk(), 0, "resume"), "upgrades do not")
	})
	w.awaitAll(w.push(files{"on-start": "true\n"}))
}

func TestAHostThatIsWellFollowsOneThatCrashed(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 1)
	w.join("bot: {env: {FRAGILE: yes}}")
	w.join()
	tip := w.push(files{"on-start": `if [ -n "$FRAGILE" ]; then` + "\n" + timeBomb["on-start"] + "fi\n"})
	w.awaitAll(tip)
	w.mark("boom")
	w.awaitAll(w.base)
}

func TestAnOutsideCauseHaltsTheWavesAndNoHostFlaps(t *testing.T) {
	t.Parallel()
	w := newWorld(t, files{"on-start": `[ -z "$FRAGILE" ] || [ ! -f "$MARKS/outage" ] || exit 4` + "\n"})
	clerk, tester := w.join(), w.join("bot: {env: {FRAGILE: yes}}")
	tip := w.push(good("innocent"))
	w.awaitAll(tip)
	w.mark("outage")
	_, _ = askBot(tester, "/exit")
	w.awaitWarning(tester, "fails as well")
	w.awaitHalt("fails as well")
	if w.self(tester).Head != w.base || w.self(clerk).Head != tip {
		t.Error("only the host that failed should have gone back")
	}
	testenv.OK(t, os.Remove(w.marks+"/outage"))
	w.awaitBot(tester, w.base)
	contains(t, w.run(clerk, 0, "resume"), "Trials and upgrades go on")
	w.awaitAll(tip)
}

func TestOneCleanExitAndOneCrashAreOnlyRestarts(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 1, "network: {fail_after: 1s}")
	n, tip := w.clerk(), w.push(good("newer"))
	for i, path := range []string{"/quit", "/exit"} {
		w.awaitBot(n, tip)
		_, _ = askBot(n, path)
		w.eventually("the bot is started again", func() bool {
			return strings.Count(n.Log(), " starting the bot") == i+2
		})
	}
	w.awaitBot(n, tip)
	_, _ = askBot(n, "/exit")
	w.awaitBot(n, w.base)
}

func TestAfterTheWatchACrashLoopIsOnlyAWarning(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 1, "network: {fail_after: 1s}\nupgrade: {watch: 1ms}")
	tip := w.push(timeBomb)
	w.awaitAll(tip)
	w.mark("boom")
	w.awaitWarning(w.clerk(), "crash loop")
	if head := w.self(w.clerk()).Head; head != tip {
		t.Errorf("the host has moved to %s", head)
	}
}

func TestABotThatHangsIsRestarted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, files{"on-start": `echo $$ >"$MARKS/pid"` + "\n"})
	n := w.join("trial: {start_timeout: 3s}")
	pid := w.readMark("pid")
	testenv.OK(t, syscall.Kill(testenv.Must(strconv.Atoi(strings.TrimSpace(pid))), syscall.SIGSTOP))
	w.eventually("there is a new bot", func() bool { return w.readMark("pid") != pid })
	w.awaitBot(n, w.base)
}

func TestAHostThatFreezesInAWaveHaltsIt(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2, "network: {fail_after: 2s}")
	frozen := w.join("network: {fail_after: 2s}\ntrial: {enabled: false}\nbot: {env: {SLOW: yes}}")
	tip := w.push(files{"on-build": `if [ -n "$SLOW" ]; then ` + hold("building") + "fi\n"})
	w.awaitMark("building")
	frozen.Signal(syscall.SIGSTOP)
	w.awaitHalt("fell silent while it took")
	w.awaitWarning(w.clerk(), "once it is back and healthy")
	if head := w.self(w.clerk()).Head; head != w.base {
		t.Errorf("the waves went on to the clerk, which is on %s", head)
	}
	w.mark("go")
	frozen.Signal(syscall.SIGCONT)
	w.awaitAll(tip)
}

func TestAnUpgradeIsHeldToTheMemoryLimit(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 1, "network: {fail_after: 1s}\ntrial: {max_memory: 48MiB}")
	w.push(files{"on-build": `hog=$(head -c 100000000 /dev/zero | tr '\0' x); sleep 60` + "\n"})
	w.awaitHalt("memory")
	w.awaitAll(w.base)
}

func TestRollbackOfEveryHost(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 3)
	tip := w.push(good("regretted"))
	w.awaitAll(tip)
	contains(t, w.run(w.Nodes()[1], 1, "rollback", "--all"), "is not the clerk")
	contains(t, w.run(w.clerk(), 0, "rollback", "--all"), tip.Short()+" is withdrawn", string(w.Nodes()[2].Addr))
	w.awaitAll(w.base)
	w.awaitStatus(netcache.PullRef{Head: tip}, "failure")
	contains(t, w.run(w.clerk(), 0, "resume"), "upgrades do not", "rollback --all")
	w.awaitAll(w.push(good("better")))
}

func TestARollbackToADegradedReleaseSaysSo(t *testing.T) {
	t.Parallel()
	w := newWorld(t, files{"on-start": `[ -f newer.txt ] || [ ! -f "$MARKS/migrated" ] || touch degraded` + "\n"})
	n := w.join("network: {fail_after: 1s}")
	w.awaitAll(w.push(good("newer")))
	w.mark("migrated")
	contains(t, w.run(n, 1, "rollback"), "degraded", w.base.Short(), "not all of it works")
	w.awaitAll(w.base)
}

func TestCancelAfterAPassSendsTheHostHome(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	tester, ref := w.Nodes()[1], w.open(good("unwanted"))
	w.awaitBot(tester, w.verdict(ref, netcache.Passed, "").To)
	w.GitHub.Comment(ref.PR, "writer", "/bwaa cancel")
	w.awaitBot(tester, w.base)
}

func TestATesterComesBackFromATrialOnAnotherPort(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	tester, ref := w.Nodes()[1], w.open(files{"on-build": hold("building")})
	w.awaitMark("building")
	tester.Stop()
	w.mark("go")
	tester.Addr = netcache.Addr(fmt.Sprint("127.0.0.1:", testenv.Must(w.FreePort())))
	testenv.OK(t, tester.Configure(fmt.Sprintf("listen: %q", tester.Addr)))
	w.up(tester)
	w.awaitState(ref, netcache.Passed)
	stopped := func(t netcache.Trial) bool { return t.Reason == "the node was stopped" }
	if trials := trialsOf(w.cache(), ref); !slices.ContainsFunc(trials, stopped) {
		t.Errorf("the report that it owed is lost: %+v", trials)
	}
}
