// Package testforge plays the people on a real Gitea, for tests.
package testforge

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/test/realserver"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Gitea has botworld's repository, with its owner and its writer, and a stranger who has a fork.
type Gitea struct {
	URL    string
	Tokens map[string]string // by account

	t       *testing.T
	work    *botworld.Origin // where the commits are made
	changes int
}

// Stranger may only read the repository.
const Stranger = "stranger"

// Repo is the repository's path in the API.
const Repo = "repos/" + botworld.Repo

// Fields are the JSON of a request.
type Fields map[string]any

// NewGitea starts one whose repository has the given files, or skips the test if it is not built.
func NewGitea(t *testing.T, files botworld.Files) *Gitea {
	t.Helper()
	testenv.Slow(t, "it starts a Gitea")
	installed, err := realserver.FindGitea()
	testenv.Need(t, err)
	server := testenv.Must(realserver.Gitea(installed))
	t.Cleanup(func() { testenv.OK(t, server.Close()) })
	g := &Gitea{URL: "http://" + server.Addr, Tokens: map[string]string{}, t: t}
	g.work = testenv.Must(botworld.NewOrigin(filepath.Join(t.TempDir(), "work.git")))
	for _, login := range []string{botworld.Owner, botworld.Writer, Stranger} {
		g.Do(realserver.GiteaAdmin, "POST admin/users", Fields{
			"username": login, "email": login + "@bwaa.invalid", "password": realserver.GiteaPassword,
			"must_change_password": false,
		}, nil)
		g.Tokens[login] = g.Token(login, "read:user", "write:issue", "write:repository")
	}
	g.Do(botworld.Owner, "POST user/repos", Fields{"name": "bot", "default_branch": "main"}, nil)
	g.Do(botworld.Owner, "PUT "+Repo+"/collaborators/"+botworld.Writer, Fields{"permission": "write"}, nil)
	g.push(botworld.Owner, botworld.Repo, testenv.Must(g.work.Push("The bot", files)), "main")
	g.awaitBranch(botworld.Repo, "main")
	g.Do(Stranger, "POST "+Repo+"/forks", Fields{}, nil)
	return g
}

// Token makes one with the given scopes.
func (g *Gitea) Token(login string, scopes ...string) string {
	var made struct{ SHA1 string }
	g.Do(login, "POST users/"+login+"/tokens", Fields{"name": fmt.Sprint(scopes), "scopes": scopes}, &made)
	return made.SHA1
}

// Do sends a request such as "POST user/repos" as some account, and fails the test if it is refused.
func (g *Gitea) Do(login, request string, body Fields, reply any) {
	g.t.Helper()
	testenv.OK(g.t, g.try(login, request, body, reply))
}

func (g *Gitea) try(login, line string, body Fields, reply any) error {
	var method, path string
	testenv.Must(fmt.Sscan(line, &method, &path))
	request := testenv.Must(http.NewRequestWithContext(g.t.Context(), method, g.URL+"/api/v1/"+path,
		bytes.NewReader(testenv.Must(json.Marshal(body)))))
	request.SetBasicAuth(login, realserver.GiteaPassword)
	request.Header.Set("Content-Type", "application/json")
	answer, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	text := testenv.Must(io.ReadAll(answer.Body))
	if answer.StatusCode >= http.StatusMultipleChoices {
		return fmt.Errorf("%s: %s: %s", line, answer.Status, text)
	}
	if reply == nil {
		return nil
	}
	return json.Unmarshal(text, reply)
}

func (g *Gitea) push(login, repo string, head netcache.Head, branch string) {
	remote := fmt.Sprintf("http://%s:%s@%s/%s.git", login, g.Tokens[login], g.URL[len("http://"):], repo)
	testenv.Must(g.work.Git("push", "-q", remote, string(head)+":refs/heads/"+branch))
}

// awaitBranch waits for Gitea's records, which follow a push in the background.
func (g *Gitea) awaitBranch(repo, branch string) {
	testenv.OK(g.t, botworld.Await(g.t.Context(), func() error {
		return g.try(botworld.Owner, "GET repos/"+repo+"/branches/"+branch, nil, nil)
	}))
}

// OpenPull opens one on the repository's first commit. The stranger's comes from its fork.
func (g *Gitea) OpenPull(login, message string, files botworld.Files) (ref netcache.PullRef) {
	g.t.Helper()
	g.changes++
	repo, branch := botworld.Repo, fmt.Sprint("change-", g.changes)
	from := branch
	if login == Stranger {
		repo, from = Stranger+"/bot", Stranger+":"+branch
	}
	ref.Head = testenv.Must(g.work.Commit(testenv.Must(g.work.Tip()), message, files))
	g.push(login, repo, ref.Head, branch)
	g.awaitBranch(repo, branch)
	var made struct{ Number int }
	g.Do(login, "POST "+Repo+"/pulls", Fields{"title": "A change", "head": from, "base": "main"}, &made)
	ref.PR = made.Number
	return ref
}

// Comment writes on an issue or a pull request.
func (g *Gitea) Comment(number int, login, body string) {
	g.t.Helper()
	g.Do(login, fmt.Sprintf("POST %s/issues/%d/comments", Repo, number), Fields{"body": body}, nil)
}

// Merge has the owner merge a pull request. Gitea refuses until it has checked that it can.
func (g *Gitea) Merge(ref netcache.PullRef) error {
	return g.try(botworld.Owner, fmt.Sprintf("POST %s/pulls/%d/merge", Repo, ref.PR), Fields{"do": "merge"}, nil)
}

// Status returns a commit's latest.
func (g *Gitea) Status(head netcache.Head) (state, description string) {
	var combined struct {
		Statuses []struct{ Status, Description string }
	}
	g.Do(botworld.Owner, "GET "+Repo+"/commits/"+string(head)+"/status", nil, &combined)
	if len(combined.Statuses) == 0 {
		return "", ""
	}
	return combined.Statuses[0].Status, combined.Statuses[0].Description
}

// Tip returns the commit that main is at.
func (g *Gitea) Tip() netcache.Head {
	var branch struct{ Commit struct{ ID netcache.Head } }
	g.Do(botworld.Owner, "GET "+Repo+"/branches/main", nil, &branch)
	return branch.Commit.ID
}

// Hook has signed webhooks sent to a URL.
func (g *Gitea) Hook(url, secret string) {
	g.Do(botworld.Owner, "POST "+Repo+"/hooks", Fields{
		"type": "gitea", "active": true, "events": []string{"push", "pull_request", "issue_comment"},
		"config": Fields{"url": url, "content_type": "json", "secret": secret},
	}, nil)
}
