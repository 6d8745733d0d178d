package simulation

import (
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

const failedRequests = "GET /items/:id: 94 of 460 requests failed; the baseline, 0 of 460"

// expectLive checks which commit every host runs once things have settled.
func (w *world) expectLive(why string, want netcache.Head) {
	w.t.Helper()
	time.Sleep(settle)
	for _, n := range w.nodes {
		if status, _ := n.host.Status(); status.Head != want {
			w.t.Errorf("%s: %s runs %s, want %s", why, n.cfg.Addr, status.Head.Short(), want.Short())
		}
	}
}

func (w *world) expectWarning(want string) {
	w.t.Helper()
	if !strings.Contains(w.warnings(), want) {
		w.t.Errorf("the clerk's warnings lack %q: %s", want, w.warnings())
	}
}

func TestALoneShadowHostGivesVerdicts(t *testing.T) {
	simulate(t, func(w *world) {
		w.onHost = (*host).useShadows
		w.add("acme", calm, "public_url: https://bots.example/bwaa/")
		base := w.git.tip()
		good := w.open("writer", mockgithub.Pull{}, netcache.Passed)
		bad := w.open("writer", mockgithub.Pull{}, failsRequests)
		w.expect("a sound change", good, netcache.Passed)
		w.expect("a faulty one", bad, netcache.Failed)
		w.expectLive("no trial goes live", base)
		w.report(good, "rests on** 460 requests on 1 route.")
		if text := w.report(bad, failedRequests, "/bwaa accept "+string(bad.Head)); strings.Contains(text, "Why:") {
			t.Errorf("the finding is repeated:\n%s", text)
		}
		page := "https://bots.example/bwaa/trials/" + w.state().Standing(bad).ID
		if status := w.github.Status(string(bad.Head)); status.State != "failure" || status.TargetURL != page {
			t.Errorf("the status is %+v", status)
		}
		testenv.Must(w.github.Merge(good.PR))
		w.expectLive("merged", w.git.tip())
	})
}

func TestAClerkWithoutASandboxTriesNothing(t *testing.T) {
	simulate(t, func(w *world) {
		w.onHost = func(h *host) { h.status.Condition.Shadow = true }
		w.add("acme", calm)
		w.expect("alone", w.open("writer", mockgithub.Pull{}, netcache.Passed), netcache.Skipped)
		w.expectWarning("only in a sandbox")
	})
}

func TestCodeThatCannotRunIsSkipped(t *testing.T) {
	simulate(t, func(w *world) {
		w.onHost = func(h *host) { h.useShadows(); h.unrun = true }
		w.add("acme", calm)
		ref := w.open("writer", mockgithub.Pull{}, netcache.Passed)
		time.Sleep(settle)
		text := w.report(ref, ": skipped", "without trial.env") + w.github.Status(string(ref.Head)).Description
		if strings.Contains(text, "inconclusive") || len(w.git.started) != 1 {
			t.Errorf("after %d attempts GitHub says:\n%s", len(w.git.started), text)
		}
		testenv.Must(w.github.Merge(ref.PR))
		w.expectLive("merged", w.git.tip())
	})
}

func TestAWriterAcceptsFindings(t *testing.T) {
	withTester(t, "", func(w *world) {
		ref := w.open("writer", mockgithub.Pull{}, failsRequests)
		crash := w.open("writer", mockgithub.Pull{}, netcache.Failed)
		line := "/bwaa accept " + string(ref.Head)
		w.expect("at first", ref, netcache.Failed)
		w.github.Comment(ref.PR, "stranger", line)
		w.github.Comment(ref.PR, "writer", line[:20])
		w.github.Comment(crash.PR, "writer", "/bwaa accept "+string(crash.Head))
		w.expect("neither counts, nor does the clerk's own comment", ref, netcache.Failed)
		w.report(ref, "must name the latest commit in full")
		w.report(crash, ": failed", "cannot be accepted")

		w.github.Comment(ref.PR, "writer", line)
		w.expect("accepted", ref, netcache.Passed)
		w.report(ref, ": passed", failedRequests, "**Accepted** by writer")
		if status := w.github.Status(string(ref.Head)); status.State != "success" {
			w.t.Errorf("the status is %+v", status)
		}

		w.git.pushTip(netcache.Passed) // so that the merge has a tree that nobody has tried
		testenv.Must(w.github.Merge(ref.PR))
		w.expectLive("merged", w.git.tip())
	})
}

func TestResumeAcceptsTheTipsFindings(t *testing.T) {
	withTester(t, "", func(w *world) {
		base, ref := w.git.tip(), w.open("writer", mockgithub.Pull{}, answersSlowly)
		w.expect("at first", ref, netcache.Degraded)
		testenv.Must(w.github.Merge(ref.PR))
		w.expectLive("merged in spite of its findings", base)
		w.expectWarning("accept these findings with bwaa resume")
		w.report(ref, "**has findings**")
		testenv.OK(w.t, w.nodes[0].roles.Commit(netcache.Pause(false)))
		w.expectLive("resumed", w.git.tip())
		w.report(ref, "an operator has accepted")
	})
}
