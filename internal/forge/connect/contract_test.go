package connect

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// TestContract holds the mock GitHub and a real Gitea to what package forge promises.
func TestContract(t *testing.T) {
	t.Parallel()
	for name, open := range map[string]func(*testing.T) *site{"GitHub": mockSite, "Gitea": giteaSite} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := open(t)
			t.Run("accounts", s.accounts)
			t.Run("issues", s.issues)
			t.Run("pull requests", s.pulls)
			t.Run("merging", s.merging)
			t.Run("webhooks", s.webhooks)
		})
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %+v, want %+v", what, got, want)
	}
}

func fails(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s gives %v, want %v", what, err, want)
	}
}

// settles waits for what a forge does in the background.
func settles(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for end := time.Now().Add(time.Minute); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatal("it never came true that", what)
		}
	}
}

func (s *site) accounts(t *testing.T) {
	ctx := t.Context()
	equal(t, "the login", testenv.Must(s.as(botworld.Writer).Login(ctx)), botworld.Writer)
	equal(t, "the repository", testenv.Must(s.clerk.Repository(ctx)), forge.Repository{DefaultBranch: "main"})
	_, err := s.client("wrong").Login(ctx)
	fails(t, "a wrong token", err, forge.ErrUnauthorized)

	number := testenv.Must(s.clerk.CreateIssue(ctx, "RANK", "People", "Who is who"))
	for _, login := range []string{botworld.Owner, botworld.Writer, stranger} {
		testenv.Must(s.as(login).CommentOnIssue(ctx, forge.Urgent, number, "here"))
	}
	s.star(stranger)
	stars := testenv.Must(s.clerk.Stargazers(ctx))
	for _, c := range testenv.Must(s.clerk.Comments(ctx, number, time.Time{})) {
		who := c.Author
		for _, asker := range []Client{s.clerk, s.as(botworld.Writer)} {
			equal(t, who.Login+" may write", testenv.Must(asker.CanWrite(ctx, who)), who.Login != stranger)
			equal(t, "a namesake may write",
				testenv.Must(asker.CanWrite(ctx, forge.User{ID: 999, Login: who.Login})), false)
		}
		equal(t, who.Login+" is a stargazer", stars[who.ID], who.Login == stranger)
		equal(t, who.Login+" has starred", testenv.Must(s.clerk.HasStarred(ctx, who)), who.Login == stranger)
	}
	_, err = s.clerk.CanWrite(ctx, forge.User{ID: 999, Login: "nobody"})
	fails(t, "an unknown user", err, forge.ErrNotFound)
	testenv.OK(t, s.clerk.CloseIssue(ctx, number))
}

func (s *site) issues(t *testing.T) {
	ctx := t.Context()
	var made []forge.Issue
	for i := range 7 { // more than Gitea's page
		title := fmt.Sprint("Channel ", i)
		number := testenv.Must(s.clerk.CreateIssue(ctx, "RANK", title, "A channel"))
		made = append(made, forge.Issue{Number: number, Title: title, Writable: true})
	}
	testenv.Must(s.as(botworld.Writer).CreateIssue(ctx, "RANK", "Another's", "Not the clerk's"))
	testenv.OK(t, s.clerk.CloseIssue(ctx, made[0].Number))
	if got := testenv.Must(s.clerk.IssuesBy(ctx, botworld.Owner)); !slices.Equal(got, made[1:]) {
		t.Errorf("the open issues are %v, want %v", got, made[1:])
	}
	equal(t, "closed", testenv.Must(s.clerk.Issue(ctx, made[0].Number)).Closed, true)

	number, body := made[1].Number, "Text <!-- {\"kept\": \"é\"} -->"
	first := testenv.Must(s.clerk.CommentOnIssue(ctx, forge.Bulk, number, body))
	second := testenv.Must(s.clerk.CommentOnIssue(ctx, forge.Bulk, number, "second"))
	time.Sleep(4 * time.Second) // forges count in seconds, and may be one or two off
	testenv.OK(t, s.as(botworld.Writer).EditComment(ctx, forge.Bulk, second, "edited"))
	got := testenv.Must(s.clerk.Comments(ctx, number, time.Time{}))
	owner := forge.User{ID: got[0].Author.ID, Login: botworld.Owner}
	equal(t, "the first", got[0], forge.Comment{ID: first, Author: owner, Body: body})
	equal(t, "the second", got[1], forge.Comment{ID: second, Author: owner, Body: "edited", Edited: true})
	equal(t, "the comments since later", len(testenv.Must(s.clerk.Comments(ctx, number, time.Now().Add(time.Hour)))), 0)

	s.lock(number)
	_, err := s.as(stranger).CommentOnIssue(ctx, forge.Bulk, number, "locked out")
	fails(t, "a locked issue", err, forge.ErrLocked)
	equal(t, "writable", testenv.Must(s.clerk.Issue(ctx, number)).Writable, false)
	_, err = s.clerk.CommentOnIssue(ctx, forge.Bulk, 9999, "nowhere")
	fails(t, "a comment on no issue", err, forge.ErrNotFound)
	_, err = s.clerk.Comments(ctx, 9999, time.Time{})
	fails(t, "the comments of no issue", err, forge.ErrNotFound)
	fails(t, "an edit of no comment", s.clerk.EditComment(ctx, forge.Bulk, 99999, "x"), forge.ErrNotFound)
}

func (s *site) pulls(t *testing.T) {
	ctx, list := t.Context(), s.clerk.OpenPulls()
	own, forked := s.open(botworld.Writer, "Own"), s.open(stranger, "Forked")
	testenv.OK(t, list.Refresh(ctx))
	for login, ref := range map[string]netcache.PullRef{botworld.Writer: own, stranger: forked} {
		got := list.Open()[ref.PR]
		equal(t, "the pull request", got, forge.Pull{
			Number: ref.PR, Head: ref.Head, Base: "main", Title: "A change", OwnBranch: true,
			Author: forge.User{ID: got.Author.ID, Login: login}, Updated: got.Updated,
		})
	}
	before := list.Open()[own.PR]
	testenv.Must(s.clerk.CommentOnPull(ctx, forge.Normal, own.PR, "news"))
	testenv.OK(t, s.clerk.ClosePull(ctx, forked.PR))
	testenv.OK(t, list.Refresh(ctx))
	equal(t, "the open ones", len(list.Open()), 1)
	if list.Open()[own.PR].Updated < before.Updated {
		t.Error("a comment has made it older")
	}
	equal(t, "a closed one", testenv.Must(s.clerk.Pull(ctx, forked.PR)).State, forge.Closed)
	equal(t, "one that is not there", testenv.Must(s.clerk.Pull(ctx, 9999)).State, forge.Deleted)
	for _, state := range []forge.StatusState{forge.Pending, forge.Errored, forge.Failure, forge.Success} {
		status := forge.Status{State: state, Description: "why", URL: "https://bwaa.invalid/trials/1"}
		testenv.OK(t, s.clerk.SetStatus(ctx, forge.Urgent, forked.Head, "bwaa/trial", status))
		equal(t, "the status", s.status(forked.Head), string(state))
	}
}

func (s *site) merging(t *testing.T) {
	const helper = "A Helper <helper@bwaa.invalid>"
	ctx, ref := t.Context(), s.open(stranger, "A change\n\nCo-authored-by: "+helper)
	terms := func() forge.MergeTerms { return testenv.Must(s.clerk.MergeTerms(ctx, ref)) }
	waitsFor := func(text string) {
		t.Helper()
		settles(t, "it waits for "+text, func() bool { return strings.Contains(terms().Waits, text) })
	}
	free := func() bool { return terms() == forge.MergeTerms{Method: "merge"} }
	settles(t, "it may be merged", free)
	if got := testenv.Must(s.clerk.CoAuthors(ctx, ref.PR)); !slices.Contains(got, helper) {
		t.Errorf("the co-authors are %q", got)
	}

	s.review(ref, false)
	waitsFor("writer has requested changes")
	s.review(ref, true)
	s.requireCheck("ci/test") // of the owner too, who could override that
	waitsFor("ci/test")
	testenv.OK(t, s.clerk.SetStatus(ctx, forge.Urgent, ref.Head, "ci/test", forge.Status{State: forge.Success}))
	settles(t, "it may be merged again", free)

	stale := netcache.PullRef{PR: ref.PR, Head: netcache.Head(strings.Repeat("1", 40))}
	_, err := s.clerk.MergeTerms(ctx, stale)
	fails(t, "the terms of an older commit", err, forge.ErrConflict)
	fails(t, "merging an older commit", s.clerk.Merge(ctx, stale, "merge", "By vote"), forge.ErrConflict)
	settles(t, "the forge is ready to merge", func() bool {
		err = s.clerk.Merge(ctx, ref, "merge", "By vote")
		return !errors.Is(err, forge.ErrConflict)
	})
	testenv.OK(t, err)
	equal(t, "its state", testenv.Must(s.clerk.Pull(ctx, ref.PR)).State, forge.Merged)
	equal(t, "the tip's pull request", testenv.Must(s.clerk.PullOfCommit(ctx, s.tip())), ref.PR)
}

func (s *site) webhooks(t *testing.T) {
	hinted := make(chan int, 100)
	s.deliver("hush", http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if hint, err := s.clerk.ReadWebhook(r, "hush"); err == nil && hint.Look {
			hinted <- hint.PR
		}
	}))
	ref := s.open(botworld.Writer, "Hinted")
	testenv.Must(s.clerk.CommentOnPull(t.Context(), forge.Normal, ref.PR, "news"))
	for hints, late := 0, time.After(time.Minute); hints < 2; {
		select {
		case pr := <-hinted:
			if pr == ref.PR {
				hints++
			}
		case <-late:
			t.Fatalf("%d of the opening and the comment were delivered", hints)
		}
	}
}
