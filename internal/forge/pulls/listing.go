package pulls

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"time"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	pageSize = 100
	// recentSize is the page that shows what changed, once the open ones need several.
	recentSize = 30
	// relistEvery is how often a busy repository is listed whole, in case a change was missed.
	relistEvery = time.Hour
)

// A pull is the little that the clerk keeps of an open pull request.
type pull struct {
	number    int
	head      netcache.Head
	base      string
	draft     bool
	title     string
	author    account
	ownBranch bool // its branch is in the repository, or in its author's own fork
	updated   int64
}

type account struct {
	id    int64
	login string // empty for a deleted account
}

func accountOf(u *gh.User) account {
	if u.GetLogin() == "ghost" {
		return account{}
	}
	return account{u.GetID(), u.GetLogin()}
}

func pullOf(pr *gh.PullRequest) pull {
	p := pull{
		number: pr.GetNumber(), head: netcache.Head(pr.GetHead().GetSHA()), base: pr.GetBase().GetRef(), draft: pr.GetDraft(),
		title: clip.Line(pr.GetTitle(), 256), author: accountOf(pr.GetUser()), updated: pr.GetUpdatedAt().UnixNano(),
	}
	if from := pr.GetHead().GetRepo(); from != nil { // nil once a fork is deleted
		into := pr.GetBase().GetRepo()
		p.ownBranch = from.GetID() == into.GetID() && from.GetFullName() == into.GetFullName() ||
			p.author.login != "" && accountOf(from.GetOwner()) == p.author
	}
	return p
}

// A listing is the open pull requests, kept current at a cost that follows what changed.
type listing struct {
	client *github.Client
	open   map[int]pull
	newest int64 // the latest change seen
	listed time.Time
	moved  bool // since it was last listed whole
}

func (l *listing) list(ctx context.Context, opts gh.PullRequestListOptions) ([]*gh.PullRequest, *gh.Response, error) {
	owner, name := l.client.Repo()
	list, resp, err := l.client.API.PullRequests.List(ctx, owner, name, &opts)
	return list, resp, github.Explain(err, "listing pull requests", "Pull requests: read")
}

func (l *listing) refresh(ctx context.Context) error {
	// One page of open ones is the whole truth in one conditional request. Of several
	// pages any change alters them all, since each embeds the repository's counters.
	if len(l.open) < pageSize || l.moved && time.Since(l.listed) > relistEvery {
		return l.relist(ctx)
	}
	newest := l.newest
	for pr, err := range github.Pages(func(page gh.ListOptions) ([]*gh.PullRequest, *gh.Response, error) {
		page.PerPage = recentSize
		return l.list(ctx, gh.PullRequestListOptions{State: "all", Sort: "updated", Direction: "desc", ListOptions: page})
	}) {
		if err != nil {
			return err
		}
		p := pullOf(pr)
		if p.updated < l.newest {
			break
		}
		newest = max(newest, p.updated)
		if pr.GetState() == "open" {
			l.open[p.number] = p
		} else {
			delete(l.open, p.number)
		}
	}
	l.moved, l.newest = l.moved || newest != l.newest, newest
	return nil
}

func (l *listing) relist(ctx context.Context) error {
	open, newest, paged := map[int]pull{}, int64(0), false
	for pr, err := range github.Pages(func(page gh.ListOptions) ([]*gh.PullRequest, *gh.Response, error) {
		paged = page.Page > 0
		return l.list(ctx, gh.PullRequestListOptions{State: "open", Direction: "asc", ListOptions: page})
	}) {
		if err != nil {
			return err
		}
		if p := pullOf(pr); pr.GetState() != "closed" {
			open[p.number] = p
			if !paged { // what changes while later pages are read must still count as news
				newest = max(newest, p.updated)
			}
		}
	}
	// A close between two pages shifts the rest, so one that is missing may still be open.
	for _, number := range slices.Sorted(maps.Keys(l.open)) {
		if _, found := open[number]; paged && !found {
			pr, err := getPull(ctx, l.client, number)
			if err != nil {
				return err
			}
			if pr.GetState() == "open" {
				open[number] = pullOf(pr)
			}
		}
	}
	l.open, l.newest, l.listed, l.moved = open, newest, time.Now(), false
	return nil
}

// getPull reads one pull request. It returns nil for one that has been deleted.
func getPull(ctx context.Context, client *github.Client, number int) (*gh.PullRequest, error) {
	owner, name := client.Repo()
	pr, _, err := client.API.PullRequests.Get(ctx, owner, name, number)
	err = github.Explain(err, "reading a pull request", "Pull requests: read")
	if status := github.Status(err); status == http.StatusNotFound || status == http.StatusGone {
		return nil, nil //nolint:nilnil // go-github's getters take nil
	}
	return pr, err
}
