package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestPushCancelsAndCloseFrees(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	tester := w.Nodes()[1]
	first := w.open(files{"on-build": hold("building")})
	w.awaitMark("building")
	w.awaitStatus(first, "pending")
	second := testenv.Must(w.PushPull(first, files{"on-build": "", "fixed": "yes\n"}))
	w.verdict(first, netcache.Cancelled, "pushed to")
	passed := w.verdict(second, netcache.Passed, "")
	w.awaitStatus(second, "success")
	w.awaitStatus(first, "error")
	if to := w.cache().PRaction[fmt.Sprintf("%s+%d", w.base, first.PR)]; to != passed.To {
		t.Errorf("PRaction has %s, want the newer commit's %s", to, passed.To)
	}
	w.awaitBot(tester, passed.To)
	w.GitHub.Close(first.PR, true)
	w.awaitBot(tester, w.base)

	third := w.open(files{"on-start": hold("starting")})
	w.awaitMark("starting")
	w.GitHub.Close(third.PR, true)
	w.verdict(third, netcache.Cancelled, "closed")
	w.awaitBot(tester, w.base)
}

func TestOneTesterGetsThroughTwentyPullRequests(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2, "trial: {soak: 0s, sloth: 1ms}\nbot: {build: ''}")
	idle := w.join("trial: {enabled: false}")
	w.run(w.clerk(), 0, "pause")
	var refs []netcache.PullRef
	for i := range 20 {
		refs = append(refs, w.open(good(fmt.Sprint("pr", i))))
	}
	w.awaitState(refs[19], netcache.Queued)
	if slices.ContainsFunc(w.cache().Trials, func(t netcache.Trial) bool { return t.State != netcache.Queued }) {
		t.Fatal("a trial started during the pause")
	}
	w.run(w.clerk(), 0, "resume")
	var last netcache.Trial
	for _, ref := range refs {
		got := w.verdict(ref, netcache.Passed, "")
		if got.Tester == idle.Addr || got.Started.Before(last.Finished) || got.From != w.base {
			t.Errorf("%s ran out of turn: %+v", ref.Name(), got)
		}
		last = got
	}
	data := w.Nodes()[1].DataDir
	w.eventually("old releases are pruned", func() bool {
		return len(testenv.Must(os.ReadDir(data+"/releases"))) == 2 && len(testenv.Must(os.ReadDir(data+"/work"))) == 3
	})
}

func TestRepairOfABaseThatIsBrokenEverywhere(t *testing.T) {
	t.Parallel()
	w := newWorld(t, crash)
	for range 2 {
		w.awaitWarning(w.start(w.add(w.spec())), "exited with status 3")
	}
	ref := w.open(files{"on-start": ""})
	if got := w.verdict(ref, netcache.Passed, ""); got.Before.Services["web"].Grade != netcache.Down {
		t.Errorf("before is %+v, want down", got.Before)
	}
	tip := w.merge(ref)
	for _, n := range w.Nodes() {
		w.awaitBot(n, tip)
	}
}

func TestServiceDownBeforeAndAfterIsTriedOnceMore(t *testing.T) {
	t.Parallel()
	w := newWorld(t, files{"down": "yes\n"})
	for range 3 {
		w.start(w.add(w.spec("trial: {start_timeout: 3s}")))
	}
	ref := w.open(good("innocent"))
	first := w.verdict(ref, netcache.Inconclusive, "as it was before")
	second := w.awaitTrial(w.clerk(), ref, "tried again", func(t netcache.Trial) bool {
		return t.Attempt == 2 && t.State == netcache.Inconclusive
	})
	if first.Tester == second.Tester {
		t.Error("the second attempt should go to another tester")
	}
	w.awaitStatus(ref, "error")
}

func TestAdoptionUnderWhenTrial(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 3, "upgrade: {when: trial}\ntrial: {max_hosts: 3}")
	ref := w.open(good("eager"))
	passed := w.verdict(ref, netcache.Passed, "")
	w.awaitBot(w.Nodes()[2], passed.To) // its own merge gave the same commit
	w.awaitCache(w.clerk(), "why the clerk stays", func(page api.Netcache) bool {
		return strings.Contains(fmt.Sprint(page.Decisions), "never run unmerged code")
	})
	w.awaitBot(w.clerk(), w.base)
	w.GitHub.Close(ref.PR, true)
	for _, n := range w.Nodes() {
		w.awaitBot(n, w.base)
	}
}

func TestAFailedUpgradeHaltsTheWavesAndIsRemembered(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	w.join("bot: {env: {ODD: yes}}\ntrial: {enabled: false}")
	clerk, tester, odd := w.Nodes()[0], w.Nodes()[1], w.Nodes()[2]
	tip := w.push(files{"on-start": `[ -z "$ODD" ] || { echo >>"$MARKS/tries"; ` +
		`[ -f "$MARKS/mended" ] || exit 4; }` +
		"\n"})
	w.verdict(netcache.PullRef{Head: tip}, netcache.Passed, "")
	w.awaitCache(clerk, "the halt", func(page api.Netcache) bool {
		return strings.Contains(page.Rollout.Halted, "status 4")
	})
	w.awaitBot(tester, tip)
	w.awaitBot(odd, w.base)
	w.awaitBot(clerk, w.base)

	odd.Stop()
	w.up(odd)
	w.run(clerk, 0, "resume")
	w.awaitBot(clerk, tip) // the clerk goes last, so the waves have passed the odd host
	if tries := strings.Count(w.readMark("tries"), "\n"); tries != 1 {
		t.Errorf("the commit was started %d times on the host where it failed", tries)
	}

	contains(t, w.run(odd, 1, "upgrade", "main"), "failed", "status 4")
	w.mark("mended")
	contains(t, w.run(odd, 0, "upgrade", "main"), tip.Short())
	w.awaitBot(odd, tip)
	testenv.OK(t, os.Rename(w.Origin.Dir, w.Origin.Dir+".away")) // a rollback needs no network
	contains(t, w.run(odd, 0, "rollback", "--json"), string(w.base))
	w.awaitBot(odd, w.base)
	w.awaitCache(clerk, "why it stays", func(page api.Netcache) bool {
		return strings.Contains(fmt.Sprint(page.Decisions), "the operator moved")
	})
	contains(t, w.run(odd, 1, "upgrade", "no-such-branch"), "names no commit")
}

func TestTheTrialSlothRisesAndFalls(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2, "trial: {sloth: 40ms}")
	tester := w.Nodes()[1]
	ref := w.open(files{"on-start": `echo "$BWAA_SLOTH" >"$MARKS/sloth"; ` + hold("starting")})
	w.awaitMark("starting")
	w.awaitSelf(tester, "have the trial sloth", func(page api.Netinit) bool { return page.Sloth.String() == "40ms" })
	if told := w.readMark("sloth"); told != "40ms\n" {
		t.Errorf("the bot on trial was told a sloth of %q", told)
	}
	w.mark("go")
	to := w.verdict(ref, netcache.Passed, "").To
	w.awaitSelf(tester, "be back at its own sloth", func(page api.Netinit) bool {
		return page.Sloth.String() == "1ms" && page.Head == to
	})
}

func TestRetry(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	ref := w.open(files{"on-start": `[ -f "$MARKS/mended" ] || exit 1` + "\n"})
	w.verdict(ref, netcache.Failed, "")
	w.mark("mended")
	contains(t, w.run(w.clerk(), 1, "retry", "999"), "no open pull request 999")
	w.run(w.clerk(), 0, "retry", fmt.Sprint(ref.PR))
	if got := w.awaitState(ref, netcache.Passed); got.Attempt != 2 {
		t.Errorf("the attempt is %d", got.Attempt)
	}
}

func TestUnmergedCodeHasItsOwnStateAndCaches(t *testing.T) {
	t.Parallel()
	w := newWorld(t, files{"on-start": `[ -f "$BWAA_STATE_DIR/db" ] || echo v1 >"$BWAA_STATE_DIR/db"` + "\n"})
	w.join()
	tester := w.join("trial: {env: {MODE: trial}}")
	read := func(variable, name string) string {
		text, _ := os.ReadFile(filepath.Join(testenv.Must(askBot(tester, "/env/"+variable)), name))
		return strings.Join(strings.Fields(string(text)), " ")
	}
	migrate := func(to, then string) files {
		return files{
			"on-build": `echo poison >"$HOME/cache"` + "\n",
			"on-start": `grep -q ` + to + ` "$BWAA_STATE_DIR/db" || { [ -z "$BWAA_PR" ] || echo ` +
				to + ` >>"$BWAA_STATE_DIR/db"; }; ` + then + "\n",
		}
	}
	w.verdict(w.open(migrate("ruined", "exit 1")), netcache.Failed, "")
	if db, cache := read("BWAA_STATE_DIR", "db"), read("HOME", "cache"); db != "v1" || cache != "" {
		t.Errorf("after a failed trial the state is %q and the cache %q", db, cache)
	}
	copies, _ := filepath.Glob(tester.DataDir + "/work/*/state/db")
	if !slices.ContainsFunc(copies, func(path string) bool {
		return string(testenv.Must(os.ReadFile(path))) == "v1\nruined\n"
	}) {
		t.Error("the trial's copy was not kept for inspection")
	}

	ref := w.open(migrate("v2", ":"))
	w.awaitBot(tester, w.verdict(ref, netcache.Passed, "").To)
	if mode, _ := askBot(tester, "/env/MODE"); mode != "trial" {
		t.Errorf("trial.env does not apply: %q", mode)
	}
	w.awaitBot(tester, w.merge(ref))
	mode, _ := askBot(tester, "/env/MODE")
	if db := read("BWAA_STATE_DIR", "db"); db != "v1 v2" || mode != "" {
		t.Errorf("once that very tree is merged the state is %q and MODE %q", db, mode)
	}
}

func TestRewrittenAndRenamedBase(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	testenv.Must(w.Origin.Git("branch", "-m", "main", "trunk"))
	w.GitHub.RenameBranch("trunk")
	tip := w.push(good("renamed"))
	w.awaitBot(w.clerk(), tip)

	testenv.OK(t, w.Origin.SetRef("HEAD", testenv.Must(w.Origin.Commit(w.base, "Rewritten", good("other")))))
	w.awaitCache(w.clerk(), "why the bots stay", func(page api.Netcache) bool {
		return strings.Count(fmt.Sprint(page.Decisions), "not an ancestor of the tip") == 2
	})
	for _, n := range w.Nodes() {
		w.awaitBot(n, tip)
	}
}

func TestTheOperatorMovesTheClone(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 1, "upgrade: {when: never}")
	n := w.clerk()
	tip := w.push(good("pulled"))
	n.Stop()
	testenv.Must(botworld.Git(n.Clone, "", nil, "pull", "--quiet"))
	w.awaitBot(w.start(n), tip)
	if head := testenv.Must(botworld.Git(n.DataDir+"/repo", "", nil, "rev-parse", "HEAD")); head != string(tip) {
		t.Errorf("the node's repository is at %s", head)
	}
}

func TestAPullRequestIsSkippedUntilATesterAppears(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 1)
	ref := w.open(good("early"))
	w.awaitState(ref, netcache.Skipped)
	if status := w.GitHub.Status(string(ref.Head)); status.State != "" {
		t.Errorf("a skipped pull request has the status %+v", status)
	}
	w.join()
	w.verdict(ref, netcache.Passed, "")
}

func TestAFailedUpgradeLeavesTheOldReleaseItsHome(t *testing.T) {
	t.Parallel()
	w := newWorld(t, files{
		"needs": "1\n", "on-build": `cp needs "$HOME/installed"` + "\n",
		"on-start": `cmp needs "$HOME/installed" || exit 5` + "\n",
	})
	n := w.join("network: {fail_after: 1s}")
	w.push(merged(files{"needs": "2\n"}, crash))
	w.awaitWarning(n, "bwaa resume")
	w.awaitBot(n, w.base)
}

func TestAnAbsentOriginCostsNoAttempt(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 1)
	tester := w.add(w.spec())
	w.shimGit(tester,
		`if [ "$1" = fetch ] && [ -f "$MARKS/armed" ]; then echo >>"$MARKS/tries"; `+
			`[ $(wc -l <"$MARKS/tries") -gt 4 ] || exit 128; fi`)
	w.up(tester)
	w.mark("armed")
	w.verdict(w.open(good("patient")), netcache.Passed, "")
}

func TestABrokenTipIsAWarning(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	w.push(crash)
	w.awaitWarning(w.clerk(), "bwaa retry 0")
}
