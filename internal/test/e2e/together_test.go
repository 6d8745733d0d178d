package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestOnlyUnmergedCodeServesWithTheStagingSettingsAndWithAWarning(t *testing.T) {
	t.Parallel()
	for _, overlap := range []bool{true, false} {
		t.Run(fmt.Sprint("overlap ", overlap), func(t *testing.T) {
			t.Parallel()
			serveWithStaging(t, overlap)
		})
	}
}

func serveWithStaging(t *testing.T, overlap bool) {
	w := newWorld(t, files{"on-start": `[ -n "$BWAA_SHADOW" ] || touch "$MARKS/$BWAA_HEAD-$DATABASE"` + "\n"})
	staged := fmt.Sprintf(`bot: {serve: {listen: "127.0.0.1:{{port}}", overlap: %t}, env: {DATABASE: real}}
trial: {mode: live, env: {DATABASE: staging}}`, overlap)
	w.join(staged)
	tester := w.join(staged)
	w.awaitWarning(tester, "trial.env (DATABASE)")

	tip := w.push(good("pushed"))
	w.verdict(netcache.PullRef{Head: tip}, netcache.Passed, "")
	w.awaitAll(tip)
	if w.marked(string(tip) + "-staging") {
		t.Error("merged code has served users with trial.env")
	}

	// The warning's advice takes effect on code that is already serving.
	tried := w.verdict(w.open(good("proposed")), netcache.Passed, "")
	w.awaitBot(tester, tried.To)
	if !w.marked(string(tried.To) + "-staging") {
		t.Error("unmerged code has not been given trial.env")
	}
	w.rewrite(tester, "mode: live", "mode: shadow")
	w.run(tester, 0, "reload")
	if got := testenv.Must(askBot(tester, "/env/DATABASE")); got != "real" {
		t.Errorf("in shadow mode, users are served from the database %q", got)
	}
	w.awaitSelf(tester, "be a tester without that warning", func(page api.Netinit) bool {
		return page.Head == tip && page.Role == netcache.Tester &&
			!strings.Contains(fmt.Sprint(page.Warnings), "trial.env")
	})
}

func TestAReloadCostsATrialNoAttempt(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2, "sloth: 2ms")
	clerk, tester := w.Nodes()[0], w.Nodes()[1]

	// The trial comes while the tester's reload builds, and begins just before the node checks in again.
	w.rewrite(tester, "build: ./build.sh", "build: ./build.sh; "+strings.TrimSpace(hold("reloading")))
	w.rewrite(tester, "sloth: 2ms", "sloth: 3ms")
	reload := tester.Command(t.Context(), "reload")
	testenv.OK(t, reload.Start())
	w.awaitMark("reloading")
	ref := w.open(files{"on-build": `touch "$MARKS/tried"; until [ -f "$MARKS/end" ]; do sleep 0.05; done` + "\n"})
	w.eventually("the tester has the trial", func() bool { return strings.Contains(tester.Log(), "perform-trial") })
	w.mark("go")
	testenv.OK(t, reload.Wait())
	w.awaitMark("tried")

	// The clerk's reload goes ahead, and the tester's waits for the verdict.
	w.rewrite(clerk, "sloth: 2ms", "sloth: 3ms")
	w.run(clerk, 0, "reload")
	w.rewrite(tester, "sloth: 3ms", "sloth: 4ms")
	reload = tester.Command(t.Context(), "reload")
	testenv.OK(t, reload.Start())
	w.eventually("the reload waits", func() bool { return strings.Contains(tester.Log(), "waiting for the host") })
	w.mark("end")
	testenv.OK(t, reload.Wait())
	w.awaitBot(tester, w.verdict(ref, netcache.Passed, "").To)
	w.awaitSelf(tester, "have the new sloth", func(page api.Netinit) bool { return page.Sloth.String() == "4ms" })
}
