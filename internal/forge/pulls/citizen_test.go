package pulls

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// moveBase pushes to the base branch, and puts the hosts on the new tip.
func (w *world) moveBase() {
	w.first = w.branch.push(hash("after", w.first))
	time.Sleep(settle)
	w.try(netcache.PullRef{Head: w.first}, netcache.Passed, "")
	for _, addr := range []netcache.Addr{clerk, tester} {
		w.do(netcache.CheckIn{Bot: w.bot(addr)})
		w.endJobs()
	}
	time.Sleep(settle)
}

func (w *world) endJobs() {
	for addr, job := range w.state().Jobs {
		result := netcache.Result{State: netcache.Passed, To: w.first, Tree: w.state().Network.Base.Tree}
		w.do(netcache.CheckIn{Bot: w.bot(addr), Report: &netcache.Report{Job: *job, Result: result}})
	}
}

func TestTheLastVerdictShowsUntilThereIsANewOne(t *testing.T) {
	for verdict, state := range map[netcache.TrialState]string{netcache.Passed: "success", netcache.Failed: "failure"} {
		withTester(t, "", func(w *world) {
			ref, old := w.open("writer"), w.first.Short()
			w.try(ref, verdict, strings.Repeat("long ", 40))
			before := w.github.Status(string(ref.Head))
			w.moveBase()
			if got := w.state().Standing(ref); got.State != netcache.Queued {
				t.Fatalf("it is not queued again: %+v", got)
			}
			w.status(ref, state, old)
			w.report(ref, ": "+string(verdict), "was for the base `"+old, w.first.Short())
			if got := w.github.Status(string(ref.Head)); got != before {
				t.Errorf("the push cost a status: %+v", got)
			}
			w.try(ref, netcache.Conflict, "it conflicts")
			w.status(ref, "failure", w.first.Short())
			if text := w.report(ref, "conflict"); strings.Contains(text, "was for the base") {
				t.Errorf("the new verdict is called old:\n%s", text)
			}
			w.github.Comment(ref.PR, "writer", "/bwaa retry")
			time.Sleep(settle)
			w.status(ref, "pending", "under way")
		})
	}
}

func TestAFirstStartLeavesStalePullRequestsAlone(t *testing.T) {
	var refs []netcache.PullRef
	history := func(w *world) {
		for i := range 5 {
			if i == 4 {
				time.Sleep(90 * 24 * time.Hour)
			}
			ref := netcache.PullRef{Head: hash("old", i)}
			ref.PR = testenv.Must(w.github.OpenPull("stranger", "Old", mockgithub.Pull{Head: string(ref.Head)}, nil))
			refs = append(refs, ref)
		}
	}
	withHistory(t, "", history, func(w *world) {
		expect := func(taken ...bool) {
			t.Helper()
			time.Sleep(settle)
			for i, ref := range refs {
				told := w.report(ref) != "" || w.github.Status(string(ref.Head)).State != ""
				if got := told || w.state().Pulls[ref.PR] != nil; got != taken[i] {
					t.Errorf("%s is taken up: %v", ref.Name(), got)
				}
			}
		}
		expect(false, false, false, false, true)
		w.stop()
		w.github.Comment(refs[0].PR, "writer", "/bwaa try "+string(refs[0].Head))
		w.start()
		refs[1].Head = hash("pushed")
		w.github.UpdatePull(refs[1].PR, func(p *mockgithub.Pull) { p.Head = string(refs[1].Head) })
		w.github.Comment(refs[2].PR, "stranger", "Any news?")
		expect(true, true, true, false, true)
		if p := w.state().Pulls[refs[0].PR]; p == nil || !p.Admitted {
			t.Errorf("the approval that woke it was lost: %+v", p)
		}
	})
}

func TestAnApprovalThatIsStampedASecondLateIsNoEdit(t *testing.T) {
	for late, admitted := range map[time.Duration]bool{time.Second: true, 2 * time.Second: false} {
		withTester(t, "", func(w *world) {
			w.github.SetFault(func(rw http.ResponseWriter, r *http.Request, serve http.Handler) {
				if r.Method != http.MethodGet || !strings.HasSuffix(r.URL.Path, "/comments") {
					serve.ServeHTTP(rw, r)
					return
				}
				reply, comments := httptest.NewRecorder(), []*gh.IssueComment{}
				r.Header.Del("If-None-Match")
				serve.ServeHTTP(reply, r)
				_ = json.Unmarshal(reply.Body.Bytes(), &comments)
				for _, c := range comments {
					c.UpdatedAt.Time = c.CreatedAt.Add(late)
				}
				maps.Copy(rw.Header(), reply.Header())
				_ = json.NewEncoder(rw).Encode(comments)
			})
			ref := w.open("stranger")
			w.github.Comment(ref.PR, "writer", "/bwaa try "+string(ref.Head))
			if time.Sleep(settle); w.state().Pulls[ref.PR].Admitted != admitted {
				t.Errorf("%v late, it should be admitted: %v", late, admitted)
			}
		})
	}
}

func TestAWriteThatIsCalledInvalidIsSentAgain(t *testing.T) {
	withTester(t, "", func(w *world) {
		ref := w.open("writer")
		var statuses, edits atomic.Int32
		w.refuse(http.StatusUnprocessableEntity, func(r *http.Request) bool {
			return strings.Contains(r.URL.Path, "/statuses/") && statuses.Add(1) <= 3 ||
				r.Method == http.MethodPatch && edits.Add(1) == 1
		})
		w.try(ref, netcache.Passed, "")
		w.status(ref, "success", "passed")
		w.report(ref, "passed")
	})
}

func TestAStatusThatIsNeverTakenIsGivenUp(t *testing.T) {
	withTester(t, "", func(w *world) {
		var sent atomic.Int32
		w.refuse(http.StatusUnprocessableEntity, func(r *http.Request) bool {
			return strings.Contains(r.URL.Path, "/statuses/") && sent.Add(1) > 0
		})
		w.open("writer")
		if time.Sleep(3 * time.Hour); sent.Load() != 10 {
			t.Errorf("it was sent %d times", sent.Load())
		}
	})
}

// won returns a pull request that has passed its trial, and wins its vote once prepare has run.
func (w *world) won(prepare func(pr int)) netcache.PullRef {
	ref := w.open("writer")
	w.try(ref, netcache.Passed, "")
	prepare(ref.PR)
	w.voteFor(ref)
	return ref
}

func TestAVoteWaitsForAWriterWhoHasRequestedChanges(t *testing.T) {
	for _, end := range []string{"APPROVED", "DISMISSED"} {
		withTester(t, voting, func(w *world) {
			w.github.AddUser("rex", mockgithub.Write)
			ref := w.won(func(pr int) {
				w.github.Review(pr, "stranger", "CHANGES_REQUESTED")
				w.github.Review(pr, "rex", "CHANGES_REQUESTED")
				w.github.Review(pr, "rex", "COMMENTED")
			})
			w.waits(ref, "rex has requested changes")
			w.github.Review(ref.PR, "rex", end)
			w.merges(ref)
		})
	}
}

// withEachToken runs a test on rulesets and on classic protection, for each kind of account.
func withEachToken(t *testing.T, rules mockgithub.Rules, test func(*world)) {
	for _, rules.Classic = range []bool{false, true} {
		for _, token := range []string{"admin", "narrow admin", "writer"} {
			t.Run(fmt.Sprint(token, ", classic ", rules.Classic), func(t *testing.T) {
				withTester(t, voting, func(w *world) {
					w.github.SetRules(rules)
					switch token {
					case "narrow admin":
						w.github.Withhold("acme", "administration=read")
						w.github.Withhold("acme", "checks=read")
					case "writer":
						w.github.AddUser("acme", mockgithub.Write)
					}
					test(w)
				})
			})
		}
	}
}

func TestAVoteWaitsForTheBranchsRules(t *testing.T) {
	rules := mockgithub.Rules{Approvals: 1, Checks: []string{statusContext, "lint"}}
	withEachToken(t, rules, func(w *world) {
		w.github.AddUser("rex", mockgithub.Write)
		ref := w.won(func(pr int) { w.github.Review(pr, "stranger", "APPROVED") })
		w.waits(ref, "lint")
		w.github.Check(ref.PR, "lint", "failure")
		time.Sleep(settle)
		w.waits(ref, "lint")
		w.github.Check(ref.PR, "lint", "skipped")
		w.github.Check(ref.PR, "optional", "failure")
		time.Sleep(settle)
		w.waits(ref, "review")
		w.github.Review(ref.PR, "rex", "APPROVED")
		w.merges(ref)
	})
	withEachToken(t, mockgithub.Rules{Unmet: true}, func(w *world) {
		w.waits(w.won(func(int) {}), "rule of the branch")
	})
}

func TestAVoteWaitsForWhatGitHubSaysOfTheMerge(t *testing.T) {
	for state, why := range map[string]string{"behind": "up to date", "dirty": "conflicts", "unknown": "working out"} {
		withTester(t, voting, func(w *world) {
			set := func(pr int, state string) { w.github.UpdatePull(pr, func(p *mockgithub.Pull) { p.State = state }) }
			ref := w.won(func(pr int) { set(pr, state) })
			w.waits(ref, why)
			set(ref.PR, "unstable")
			w.merges(ref)
		})
	}
}

func (w *world) mergesBy(method string) {
	w.t.Helper()
	if got := w.github.Issue(w.won(func(int) {}).PR).Pull; got.Method != method {
		w.t.Errorf("it was merged by %q, want %s", got.Method, method)
	}
}

func TestTheMergeMethodFollowsTheSettings(t *testing.T) {
	for _, c := range []struct {
		rules  mockgithub.Rules
		method string
	}{
		{mockgithub.Rules{}, "merge"},
		{mockgithub.Rules{Forbidden: []string{"merge"}}, "squash"},
		{mockgithub.Rules{Methods: []string{"rebase"}}, "rebase"},
		{mockgithub.Rules{Classic: true, Checks: []string{statusContext}}, "merge"},
	} {
		withTester(t, voting, func(w *world) {
			w.github.SetRules(c.rules)
			w.mergesBy(c.method)
		})
	}
	withEachToken(t, mockgithub.Rules{Linear: true}, func(w *world) { w.mergesBy("squash") })
	withEachToken(t, mockgithub.Rules{Linear: true, Forbidden: []string{"squash"}}, func(w *world) {
		w.mergesBy("rebase")
	})
	withTester(t, voting, func(w *world) {
		w.github.SetRules(mockgithub.Rules{Linear: true, Forbidden: []string{"squash", "rebase"}})
		w.waits(w.won(func(int) {}), "no way of merging")
	})
}

func TestAServerWithoutBackgroundMergesIsAskedDirectly(t *testing.T) {
	withTester(t, voting, func(w *world) {
		w.github.SetRules(mockgithub.Rules{Linear: true})
		w.refuse(http.StatusNotFound, func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "-async") })
		w.mergesBy("squash")
	})
}

func TestASquashKeepsItsAuthors(t *testing.T) {
	commits := []mockgithub.Commit{
		{Name: "Ann", Email: "ann@example.org", Message: "One\r\n\r\nco-authored-by:  Bo Li <bo@example.org>\r\n"},
		{Name: "Cy", Email: "cy@example.org", Message: "Two\n\nCo-authored-by: A <ANN@example.org>\nCo-authored-by: x"},
	}
	const want = "Merged by vote: 2 for, 0 against.\n\nCo-authored-by: Ann <ann@example.org>\n" +
		"Co-authored-by: Bo Li <bo@example.org>\nCo-authored-by: Cy <cy@example.org>"
	withEachToken(t, mockgithub.Rules{Linear: true}, func(w *world) {
		ref := w.won(func(pr int) { w.github.UpdatePull(pr, func(p *mockgithub.Pull) { p.Commits = commits }) })
		if got := w.github.Issue(ref.PR).Pull.Message; got != want {
			w.t.Errorf("the message is %q", got)
		}
	})
}

func TestAVoteGoesThroughTheMergeQueue(t *testing.T) {
	withEachToken(t, mockgithub.Rules{Queue: true}, func(w *world) { w.waits(w.won(func(int) {}), "merge queue") })
	withTester(t, voting, func(w *world) {
		w.github.SetRules(mockgithub.Rules{Queue: true})
		second := w.open("writer")
		w.try(second, netcache.Passed, "")
		first := w.won(func(int) {})
		w.voteFor(second)
		w.waits(second, "another pull request is in the merge queue")
		if !w.github.Issue(first.PR).Pull.Queued || w.github.Issue(second.PR).Pull.Queued {
			w.t.Fatal("the first alone should be in the queue")
		}
		writes := w.github.Usage("acme").Writes
		time.Sleep(3 * time.Hour)
		if n := w.github.Usage("acme").Writes - writes; n > 15 || !w.github.Issue(second.PR).Pull.Queued {
			w.t.Errorf("a stuck queue cost %d writes, or held up the second for good", n)
		}
		w.merge(first)
		w.report(first, "is merged")
	})
}

func TestAMergeThatIsRefusedStarvesNoOther(t *testing.T) {
	for _, status := range []int{http.StatusConflict, http.StatusMethodNotAllowed} {
		withTester(t, voting, func(w *world) {
			var tries atomic.Int32
			w.refuse(status, func(r *http.Request) bool {
				return strings.HasSuffix(r.URL.Path, "/pulls/1/merge") && tries.Add(1) > 0
			})
			w.report(w.won(func(int) {}), fmt.Sprint(status))
			if time.Sleep(3 * time.Hour); tries.Load() > 12 {
				t.Errorf("%d was asked for %d times", status, tries.Load())
			}
			w.merges(w.won(func(int) {}))
		})
	}
}

func TestVotesCountWithMoreStargazersThanCanBeListed(t *testing.T) {
	withClerk(t, "vote: {merge: {period: 1m, min_votes: 3}, voters: stargazers}", func(w *world) {
		for i := range 10_001 {
			w.github.Star(fmt.Sprint("fan-", i))
		}
		ref := w.open("writer")
		w.github.Comment(ref.PR, "no-fan", ":-1:")
		w.github.Comment(ref.PR, "fan-10000", ":+1:")
		before := w.github.Usage("acme").Quota
		w.merges(ref)
		if n := w.github.Usage("acme").Quota - before; n > 40 {
			t.Errorf("two votes cost %d requests", n)
		}
	})
}
