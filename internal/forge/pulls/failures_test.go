package pulls

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

func TestASetbackIsReportedOnItsCommitAndItsPullRequest(t *testing.T) {
	withTester(t, "", func(w *world) {
		ref := w.open("writer")
		w.try(ref, netcache.Passed, "")
		tip := w.merge(ref)
		w.refuse(http.StatusServiceUnavailable, func(*http.Request) bool { return true })
		w.breaks(netcache.Job{To: tip.Head}, netcache.Inconclusive, "it crashed, @everyone <b>\n/bwaa retry")
		w.stop()
		w.github.SetFault(nil)
		w.start()
		time.Sleep(settle)
		w.status(tip, "failure", "it crashed")
		text := w.report(ref, "`: passed", "is merged", tip.Head.Short(), "rolled back", "it crashed")
		if strings.Contains(text, "@everyone") || strings.Contains(text, "<b>") || strings.Contains(text, "/bwaa") {
			t.Errorf("the reason is not escaped:\n%s", text)
		}
		w.rests()

		w.do(netcache.Pause(false))
		time.Sleep(settle)
		w.status(tip, "success", "resumed")
		w.report(ref, "it crashed", "bwaa resume")
		w.rests()
	})
}

func TestASetbackOutweighsItsCommitsOwnPass(t *testing.T) {
	withTester(t, "", func(w *world) {
		ref := w.open("writer")
		tip := w.merge(ref)
		w.try(tip, netcache.Passed, "")
		w.status(tip, "success", "passed")
		w.do(netcache.RollBack{})
		time.Sleep(settle)
		w.status(tip, "failure", "rollback --all")
		w.report(ref, "rollback --all")

		for i := range 20 { // more than the cache keeps
			next := w.branch.push(hash(i))
			time.Sleep(settle)
			w.breaks(netcache.Job{To: next}, netcache.Inconclusive, "it crashed")
		}
		time.Sleep(time.Hour)
		w.status(tip, "failure", "rollback --all")
		w.report(ref, "rollback --all")
		w.rests()
	})
}

func TestASetbackOfAnEarlierCommitFindsItsPullRequest(t *testing.T) {
	withClerk(t, "", func(w *world) {
		ref := w.open("writer") // skipped, so it has no comment yet
		merged := w.merge(ref)
		w.branch.push(hash("later"))
		time.Sleep(settle)
		w.breaks(netcache.Job{To: merged.Head}, netcache.Failed, "it crashed twice")
		w.status(merged, "failure", "it crashed twice")
		w.report(ref, "is merged", "it crashed twice")
		w.rests()
	})
}

func TestATipThatFailsItsTrialIsReportedOnItsPullRequest(t *testing.T) {
	withTester(t, "", func(w *world) {
		ref := w.open("writer")
		tip := w.merge(ref)
		w.try(tip, netcache.Failed, "the build exited")
		w.status(tip, "failure", "the build exited")
		w.report(ref, tip.Head.Short(), "the build exited")
		w.rests()

		w.do(netcache.Retry(0))
		w.try(tip, netcache.Passed, "")
		w.status(tip, "success", "passed")
		w.report(ref, "its latest verdict is passed")
	})
}

func TestARevisedVerdictIsReported(t *testing.T) {
	for _, merged := range []bool{false, true} {
		withTester(t, "", func(w *world) {
			ref := w.open("writer")
			trial := w.try(ref, netcache.Passed, "")
			if w.status(ref, "success", "passed"); merged {
				w.merge(ref)
			}
			w.breaks(netcache.Job{Trial: trial.ID, To: trial.To}, netcache.Failed, "the bot exited")
			w.status(ref, "failure", "the bot exited")
			if w.report(ref, "`: failed", "the bot exited", "after 40s"); !merged {
				before := w.github.Usage("acme").Writes
				w.github.Close(ref.PR, true)
				time.Sleep(settle)
				if writes := w.github.Usage("acme").Writes - before; writes != 1 {
					t.Errorf("the close took %d writes", writes)
				}
			}
			w.rests()
		})
	}
}
