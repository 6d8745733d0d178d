package pulls

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestACancelledTrialSaysWhatBecameOfItsPullRequest(t *testing.T) {
	update := func(change func(*mockgithub.Pull)) func(*mockgithub.Server, int) {
		return func(s *mockgithub.Server, pr int) { s.UpdatePull(pr, change) }
	}
	for fate, end := range map[string]func(*mockgithub.Server, int){
		"was merged":              func(s *mockgithub.Server, pr int) { _, _ = s.Merge(pr) },
		"was closed":              func(s *mockgithub.Server, pr int) { s.Close(pr, true) },
		"was deleted":             (*mockgithub.Server).Delete,
		"was turned into a draft": update(func(p *mockgithub.Pull) { p.Draft = true }),
		"is for another branch":   update(func(p *mockgithub.Pull) { p.Base = "stable" }),
	} {
		withTester(t, "", func(w *world) {
			ref := w.open("writer")
			end(w.github, ref.PR)
			time.Sleep(settle)
			if w.status(ref, "error", "cancelled: the pull request "+fate); fate != "was deleted" {
				w.report(ref, "Why: the pull request "+fate)
			}
		})
	}
}

func TestAVerdictOutlastsARetrialThatAMergeCutShort(t *testing.T) {
	withTester(t, "", func(w *world) {
		ref := w.open("writer")
		w.try(ref, netcache.Passed, "")
		w.do(netcache.Retry(ref.PR))
		time.Sleep(settle)
		w.merge(ref)
		w.status(ref, "success", "passed")
		w.report(ref, "`: passed", "is merged")
	})
}

func TestAPullRequestThatCannotBeReadIsNotSaidToNeedApproval(t *testing.T) {
	withTester(t, "", func(w *world) {
		w.refuse(http.StatusBadGateway, func(r *http.Request) bool {
			return strings.HasSuffix(r.URL.Path, "/permission")
		})
		ref := w.open("writer")
		w.status(ref, "pending", "cannot read")
		if text := w.report(ref, "cannot read"); strings.Contains(text, "/bwaa try") {
			t.Errorf("an approval would not help:\n%s", text)
		}
	})
}

func TestCancelAfterAPassSendsTheHostHome(t *testing.T) {
	withTester(t, "", func(w *world) {
		ref := w.open("writer")
		parked := w.bot(tester)
		parked.Head, parked.Carries = w.try(ref, netcache.Passed, "").To, []netcache.PullRef{ref}
		w.do(netcache.CheckIn{Bot: parked})
		w.github.Comment(ref.PR, "writer", "/bwaa cancel")
		time.Sleep(settle)
		if job := w.state().Jobs[tester]; job == nil || job.Kind != netcache.JobLeave {
			t.Errorf("the parked host's job is %+v", job)
		}
		w.report(ref, "passed", "has cancelled this commit")
		w.github.Comment(ref.PR, "writer", "/bwaa retry")
		time.Sleep(settle)
		if text := w.report(ref, "under way"); strings.Contains(text, "cancelled") {
			t.Errorf("after a retry:\n%s", text)
		}
	})
}
