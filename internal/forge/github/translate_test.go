package github

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestRefusalsHaveTheirReasons(t *testing.T) {
	for _, c := range []struct {
		status                int
		message               string
		reason                error
		transient, unwritable bool
	}{
		{status: 401, reason: forge.ErrUnauthorized, transient: true},
		{status: 403, reason: forge.ErrForbidden},
		{status: 403, message: "the issue is locked", reason: forge.ErrLocked, unwritable: true},
		{status: 403, message: "more than 2500 comments", reason: forge.ErrLocked, unwritable: true},
		{status: 404, reason: forge.ErrNotFound, unwritable: true},
		{status: 409, reason: forge.ErrConflict},
		{status: 410, reason: forge.ErrGone, unwritable: true},
		{status: 422, reason: forge.ErrInvalid},
		{status: 429, transient: true},
		{status: 502},
		{status: 503, reason: forge.ErrUnavailable, transient: true},
	} {
		f := newFixture(t, mockgithub.Token("acme"))
		f.mock.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.WriteHeader(c.status)
			fmt.Fprintf(w, `{"message":%q}`, c.message)
		})
		_, err := f.Issue(t.Context(), 1)
		wrongReason := c.reason != nil && !errors.Is(err, c.reason)
		if wrongReason || forge.Transient(err) != c.transient || forge.Unwritable(err) != c.unwritable {
			t.Errorf("%+v gives %v", c, err)
		}
	}
}

func TestABranchIsTheAuthorsOwnOnlyInTheRepositoryOrTheirFork(t *testing.T) {
	user := func(id int64, login string) *gh.User { return &gh.User{ID: &id, Login: &login} }
	repo := func(id int64, owner *gh.User) *gh.Repository { return &gh.Repository{ID: &id, Owner: owner} }
	ann, ghost, base := user(1, "ann"), user(2, "ghost"), repo(1, user(3, "acme"))
	for name, c := range map[string]struct {
		author *gh.User
		from   *gh.Repository
		own    bool
	}{
		"the repository":       {ann, base, true},
		"their fork":           {ann, repo(2, ann), true},
		"a namesake's fork":    {ann, repo(2, user(4, "ann")), false},
		"a deleted fork":       {ann, nil, false},
		"two deleted accounts": {ghost, repo(2, ghost), false},
	} {
		head, into := &gh.PullRequestBranch{Repo: c.from}, &gh.PullRequestBranch{Repo: base}
		if got := pullOf(&gh.PullRequest{User: c.author, Head: head, Base: into}); got.OwnBranch != c.own {
			t.Errorf("from %s: %+v", name, got)
		}
	}
}

func TestAPullRequestsEndIsAState(t *testing.T) {
	f := newFixture(t, mockgithub.Token("acme"))
	number := testenv.Must(f.mock.OpenPull("ann", "A change", mockgithub.Pull{Head: strings.Repeat("b", 40)}, nil))
	expect := func(want forge.PullState) {
		t.Helper()
		if pr, err := f.Pull(t.Context(), number); err != nil || pr.State != want {
			t.Errorf("it is %+v (%v), want the state %v", pr, err, want)
		}
	}
	expect(forge.Open)
	f.mock.Close(number, true)
	expect(forge.Closed)
	f.mock.Delete(number)
	expect(forge.Deleted)
}

func TestAWriteSpendsTheBudgetAndAnEditShows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, mockgithub.Token("acme"))
		issue := f.mock.OpenIssue("acme", "a thread")
		testenv.Must(f.CommentOnIssue(t.Context(), forge.Urgent, issue, "first"))
		if f.Delay(forge.Urgent) <= 0 {
			t.Error("the write was not counted")
		}
		made := testenv.Must(f.Comments(t.Context(), issue, time.Time{}))[0]
		time.Sleep(time.Minute)
		testenv.OK(t, f.EditComment(t.Context(), forge.Urgent, made.ID, "second"))
		edited := testenv.Must(f.Comments(t.Context(), issue, time.Time{}))[0]
		if made.Edited || !edited.Edited || edited.Body != "second" || edited.Author.Login != "acme" {
			t.Errorf("%+v became %+v", made, edited)
		}
	})
}
