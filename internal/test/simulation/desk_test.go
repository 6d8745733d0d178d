package simulation

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/markdown"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/netcache"
)

// settle is long enough for a poll, a trial and its report.
const settle = 3 * time.Minute

// withTester simulates a clerk with the given config, and one tester.
func withTester(t *testing.T, layer string, test func(*world)) {
	t.Helper()
	simulate(t, func(w *world) {
		w.add("acme", calm, layer)
		w.add("bot-1", calm)
		time.Sleep(time.Minute)
		test(w)
	})
}

// expect checks where a commit stands once things have settled. "" is no trial at all.
func (w *world) expect(why string, ref netcache.PullRef, want netcache.TrialState) {
	w.t.Helper()
	time.Sleep(settle)
	var got netcache.TrialState
	if standing := w.state().Standing(ref); standing != nil {
		got = standing.State
	}
	if got != want {
		w.t.Errorf("%s: %s is %q, want %q", why, ref.Name(), got, want)
	}
}

// report returns the clerk's one comment on a pull request.
func (w *world) report(ref netcache.PullRef, wants ...string) (text string) {
	w.t.Helper()
	for _, c := range w.github.Issue(ref.PR).Comments {
		if strings.HasPrefix(c.Body, "<!-- bwaa report") && c.Author == "acme" {
			if text != "" {
				w.t.Errorf("%s has two reports", ref.Name())
			}
			text = c.Body
		}
	}
	for _, want := range wants {
		if !strings.Contains(text, want) {
			w.t.Errorf("the report on %s lacks %q:\n%s", ref.Name(), want, text)
		}
	}
	return text
}

func (w *world) warnings() string { return fmt.Sprint(w.nodes[0].health.List()) }

var fork = mockgithub.Pull{Fork: "stranger"}

func TestWhoseCodeRuns(t *testing.T) {
	const runs, waits = netcache.Passed, netcache.Waiting
	for allow, want := range map[string][2]netcache.TrialState{
		"collaborators": {runs, waits}, "approved": {waits, waits}, "anyone": {runs, runs},
	} {
		withTester(t, "trial: {allow: "+allow+"}", func(w *world) {
			trusted, other := want[0], want[1]
			w.expect("a writer's branch", w.open("writer", mockgithub.Pull{}, runs), trusted)
			w.expect("a writer's own fork", w.open("writer", mockgithub.Pull{Fork: "writer"}, runs), trusted)
			w.expect("a writer, from a stranger's fork", w.open("writer", fork, runs), other)
			w.expect("a stranger's fork", w.open("stranger", fork, runs), other)
			w.expect("a stranger, from the repository", w.open("stranger", mockgithub.Pull{}, runs), other)
			w.expect("a draft", w.open("writer", mockgithub.Pull{Draft: true}, runs), "")
			w.expect("another base", w.open("writer", mockgithub.Pull{Base: "stable"}, runs), "")
		})
	}
}

func TestApproval(t *testing.T) {
	withTester(t, "", func(w *world) {
		ref := w.open("stranger", fork, netcache.Passed)
		line := "/bwaa try " + string(ref.Head)
		w.expect("at first", ref, netcache.Waiting)
		w.report(ref, line) // from an account that may write, so it must not count itself
		w.github.Comment(ref.PR, "stranger", line)
		for _, body := range []string{
			"> " + line, "```\n" + line + "\n```", "`" + line + "`", "Do not " + line, line[:17],
		} {
			w.github.Comment(ref.PR, "writer", body)
		}
		w.github.EditComment(w.github.Comment(ref.PR, "writer", "Hmm."), line)
		w.expect("none of those counts", ref, netcache.Waiting)
		w.report(ref, "must name the latest commit in full")
		w.github.Comment(ref.PR, "writer", "Read it.\r\n"+line)
		w.expect("approved", ref, netcache.Passed)

		pushed := w.push(ref, netcache.Passed)
		w.expect("after a push", pushed, netcache.Waiting)
		got := w.github.Status(string(ref.Head)).State + " " + w.github.Status(string(pushed.Head)).State
		if got != "success pending" {
			t.Errorf("the two commits have the statuses %s", got)
		}
	})
}

func TestCommands(t *testing.T) {
	withTester(t, "", func(w *world) {
		ref := w.open("writer", mockgithub.Pull{}, netcache.Failed)
		w.expect("at first", ref, netcache.Failed)
		text := w.report(ref, "failed", "the bot exited", "everyone")
		if strings.Contains(text, "@everyone") || strings.Contains(text, "/bwaa try") ||
			strings.Contains(strings.Join(markdown.Prose(text), " "), "try") {
			t.Errorf("the log got out of its fence:\n%s", text)
		}
		w.github.Comment(ref.PR, "stranger", "/bwaa retry")
		w.github.Comment(ref.PR, "stranger", "/bwaa status")
		w.github.Comment(ref.PR, "writer", "/bwaa retry")
		time.Sleep(settle)
		w.nodes[0].crash()
		w.nodes[0].start()
		w.expect("retried", ref, netcache.Failed)
		if w.report(ref, "Status asked for"); len(w.git.started) != 2 {
			t.Errorf("%d trials ran, want one more, for the writer, once", len(w.git.started))
		}
		w.github.Comment(ref.PR, "writer", "/bwaa retry")
		w.github.Comment(ref.PR, "writer", "/bwaa cancel")
		w.expect("cancelled", ref, netcache.Cancelled)
		w.github.UpdatePull(ref.PR, func(p *mockgithub.Pull) { p.Draft = true })
		time.Sleep(settle)
		ref = w.push(ref, netcache.Passed)
		w.github.UpdatePull(ref.PR, func(p *mockgithub.Pull) { p.Draft = false })
		w.expect("an old cancel is not for a new commit", ref, netcache.Passed)
		for _, c := range w.github.Issue(ref.PR).Comments[:1] {
			w.github.EditComment(c.ID, "") // someone deletes the report
		}
		w.github.Close(ref.PR, true)
		time.Sleep(settle)
		w.report(ref, "is closed")
	})
}

func TestOddPullRequestsStopNoOthers(t *testing.T) {
	withTester(t, "", func(w *world) {
		w.github.AddUser("leaver", mockgithub.Write)
		ghost := w.open("leaver", mockgithub.Pull{Fork: "leaver"}, netcache.Passed)
		w.github.Comment(ghost.PR, "leaver", "/bwaa try "+string(ghost.Head))
		w.github.DeleteUser("leaver")
		w.github.AddUser("leaver", mockgithub.Write) // someone else takes the login
		broken := w.open("writer", mockgithub.Pull{}, netcache.Passed)
		w.github.SetFault(func(rw http.ResponseWriter, r *http.Request, serve http.Handler) {
			if strings.Contains(r.URL.Path, fmt.Sprintf("/issues/%d/", broken.PR)) {
				serve = http.HandlerFunc(func(rw http.ResponseWriter, _ *http.Request) {
					rw.WriteHeader(http.StatusInternalServerError)
				})
			}
			serve.ServeHTTP(rw, r)
		})
		w.github.Rename("acme/robot")
		fine := w.open("writer", mockgithub.Pull{}, netcache.Passed)
		w.expect("beside them", fine, netcache.Passed)
		w.expect("a ghost's", ghost, netcache.Waiting)
		w.report(fine, "passed")
		w.checkTrialsChannel()
		w.github.SetFault(nil)
		w.expect("once it can be read", broken, netcache.Passed)
	})
}

func TestAnUnderScopedTokenNamesWhatItLacks(t *testing.T) {
	withTester(t, "", func(w *world) {
		w.github.Withhold("acme", "statuses=write")
		ref := w.open("writer", mockgithub.Pull{}, netcache.Passed)
		w.expect("all the same", ref, netcache.Passed)
		if w.report(ref, "passed"); !strings.Contains(w.warnings(), "Commit statuses: write") {
			t.Errorf("the warnings are %s", w.warnings())
		}
	})
}

func TestThePollsCostFollowsWhatChanged(t *testing.T) {
	longSimulation(t)
	for _, open := range []int{3, 300} {
		simulate(t, func(w *world) {
			var refs []netcache.PullRef
			for range open {
				refs = append(refs, w.open("writer", mockgithub.Pull{}, netcache.Passed))
				time.Sleep(time.Second)
			}
			w.add("acme", calm) // with no tester nothing is written, so only reads count
			time.Sleep(3 * time.Hour)
			cost := func(polls int, during func()) (quota, requests int) {
				before := w.github.Usage("acme")
				during()
				time.Sleep(time.Duration(polls) * 30 * time.Second)
				after := w.github.Usage("acme")
				return after.Quota - before.Quota, (after.Requests - before.Requests) / polls
			}
			idle, perPoll := cost(240, func() {})
			changed, _ := cost(2, func() {
				refs[1] = w.push(refs[1], netcache.Passed)
				w.github.Close(refs[0].PR, true)
			})
			t.Logf("%d open: idle, %d requests a poll and a quota of %d; a push and a close, a quota of %d",
				open, perPoll, idle, changed)
			if s := w.state(); idle > 0 || perPoll > 6 || changed > 4 || len(s.Pulls) != open-1 || !s.Current(refs[1]) {
				t.Errorf("that is too much, or the clerk's %d pull requests are out of date", len(s.Pulls))
			}
		})
	}
}

const voting = "vote: {merge: {period: 15m, min_votes: 4}, trial: {min_votes: 2}, voters: [ann, bo, cy]}"

func (w *world) vote(ref netcache.PullRef, body string, voters ...string) {
	for _, voter := range voters {
		w.github.Comment(ref.PR, voter, body)
	}
}

func (w *world) expectFate(why string, ref netcache.PullRef, want string) {
	w.t.Helper()
	time.Sleep(settle)
	got, issue := "open", w.github.Issue(ref.PR)
	if issue.Pull.Merged {
		got = "merged"
	} else if issue.Closed {
		got = "closed"
	}
	if got != want {
		w.t.Errorf("%s: %s is %s, want %s:\n%s", why, ref.Name(), got, want, w.report(ref))
	}
}

func TestVoting(t *testing.T) {
	withTester(t, voting, func(w *world) {
		ref := w.open("stranger", fork, netcache.Passed)
		time.Sleep(time.Minute)
		w.vote(ref, ":+1:", "stranger", "nobody", "ann", "ann")
		w.vote(ref, "> :+1:", "bo")
		w.vote(ref, "👍 or 👎", "cy")
		w.expect("with one vote that counts", ref, netcache.Waiting)
		w.vote(ref, "👍", "bo")
		w.expect("with two", ref, netcache.Passed)
		w.expectFate("within the period", ref, "open")
		w.report(ref, "Vote to merge:** 3 for, 0 against")

		w.vote(ref, ":-1:", "cy")
		w.vote(ref, ":+1:", "ann") // on the old commit, though the clerk sees both at once
		ref = w.push(ref, netcache.Passed)
		time.Sleep(20 * time.Minute)
		w.expect("after a push", ref, netcache.Waiting)
		w.report(ref, "Vote to merge:** 1 for, 1 against")
		w.nodes[0].crash()
		w.vote(ref, ":+1:", "ann", "bo")
		w.nodes[0].start()
		w.expectFate("3 to 1", ref, "merged")
		if w.report(ref, "is merged"); w.git.merges[ref.PR] != 1 {
			t.Errorf("it was merged %d times", w.git.merges[ref.PR])
		}

		unwanted, failing := w.open("writer", mockgithub.Pull{}, netcache.Passed), w.open("writer",
			mockgithub.Pull{}, netcache.Failed)
		time.Sleep(time.Minute)
		w.vote(unwanted, ":-1:", "ann", "bo", "cy")
		w.vote(failing, ":+1:", "ann", "bo", "cy")
		time.Sleep(15 * time.Minute)
		w.expectFate("1 to 3", unwanted, "closed")
		w.expectFate("without a pass", failing, "open")
	})
}

func TestAMergeNamesItsCommit(t *testing.T) {
	withTester(t, voting, func(w *world) {
		ref := w.open("writer", mockgithub.Pull{}, netcache.Passed)
		time.Sleep(time.Minute)
		w.vote(ref, ":+1:", "ann", "bo")
		w.github.SetFault(func(rw http.ResponseWriter, r *http.Request, serve http.Handler) {
			if r.Method == http.MethodPut {
				w.push(ref, netcache.Failed) // at the last moment
			}
			serve.ServeHTTP(rw, r)
		})
		time.Sleep(15 * time.Minute)
		if w.expectFate("pushed to", ref, "open"); w.state().Current(ref) {
			t.Error("the clerk never tried to merge")
		}
	})
}

func TestWithoutATesterStargazersMerge(t *testing.T) {
	simulate(t, func(w *world) {
		w.add("acme", calm, "vote: {merge: {period: 1m, min_votes: 3}, voters: stargazers}")
		ref, unapproved, conflicting := w.open("writer", mockgithub.Pull{}, netcache.Passed), w.open("stranger", fork,
			netcache.Passed), w.open("writer", mockgithub.Pull{}, netcache.Conflict)
		time.Sleep(time.Minute)
		for _, r := range []netcache.PullRef{ref, unapproved, conflicting} {
			w.vote(r, ":+1:", "ann")
		}
		if w.expectFate("ann has not starred it", ref, "open"); !strings.Contains(w.warnings(), "no stargazers") {
			t.Errorf("the warnings are %s", w.warnings())
		}
		w.github.Star("ann")
		w.expectFate("skipped, with no bad verdict", ref, "merged")
		w.expectFate("waiting for approval", unapproved, "open")
		time.Sleep(2 * time.Hour) // the clerk's own upgrade comes first, after its grace
		w.report(conflicting, "GitHub refuses")
	})
}
