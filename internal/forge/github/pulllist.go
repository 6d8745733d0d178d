package github

import (
	"context"
	"maps"
	"slices"
	"time"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/forge"
)

const (
	// recentSize is the page that shows what changed, once the open ones need several.
	recentSize = 30
	// relistEvery is how often a busy repository is listed whole, in case a change was missed.
	relistEvery = time.Hour
)

// A pullList is the open pull requests, kept current at a cost that follows what changed.
type pullList struct {
	client *Client
	open   map[int]forge.Pull
	newest int64 // the latest change seen
	listed time.Time
	moved  bool // since it was last listed whole
}

// OpenPulls implements forge.Pulls.
func (c *Client) OpenPulls() forge.PullList { return &pullList{client: c, open: map[int]forge.Pull{}} }

func (l *pullList) Open() map[int]forge.Pull { return l.open }

func (l *pullList) Add(pr forge.Pull) { l.open[pr.Number] = pr }

func (l *pullList) Refresh(ctx context.Context) error {
	// One page of open ones is the whole truth in one conditional request. Of several
	// pages any change alters them all, since each embeds the repository's counters.
	if len(l.open) < pageSize || l.moved && time.Since(l.listed) > relistEvery {
		return l.listAll(ctx)
	}
	return l.listChanged(ctx)
}

func (l *pullList) page(ctx context.Context, opts gh.PullRequestListOptions) ([]*gh.PullRequest, *gh.Response, error) {
	owner, name := l.client.repoName()
	list, resp, err := l.client.api.PullRequests.List(ctx, owner, name, &opts)
	return list, resp, explain(err, "listing pull requests", "Pull requests: read")
}

func (l *pullList) listChanged(ctx context.Context) error {
	newest := l.newest
	for listed, err := range pages(func(at gh.ListOptions) ([]*gh.PullRequest, *gh.Response, error) {
		at.PerPage = recentSize
		return l.page(ctx, gh.PullRequestListOptions{State: "all", Sort: "updated", Direction: "desc", ListOptions: at})
	}) {
		if err != nil {
			return err
		}
		pr := pullOf(listed)
		if pr.Updated < l.newest {
			break
		}
		newest = max(newest, pr.Updated)
		if pr.State == forge.Open {
			l.Add(pr)
		} else {
			delete(l.open, pr.Number)
		}
	}
	l.moved = l.moved || newest != l.newest
	l.newest = newest
	return nil
}

func (l *pullList) listAll(ctx context.Context) error {
	open, newest, paged := map[int]forge.Pull{}, int64(0), false
	for listed, err := range pages(func(at gh.ListOptions) ([]*gh.PullRequest, *gh.Response, error) {
		paged = at.Page > 0
		return l.page(ctx, gh.PullRequestListOptions{State: "open", Direction: "asc", ListOptions: at})
	}) {
		if err != nil {
			return err
		}
		if pr := pullOf(listed); pr.State == forge.Open {
			open[pr.Number] = pr
			if !paged { // what changes while later pages are read must still count as news
				newest = max(newest, pr.Updated)
			}
		}
	}
	// A close between two pages shifts the rest, so one that is missing may still be open.
	for _, number := range slices.Sorted(maps.Keys(l.open)) {
		if _, found := open[number]; found || !paged {
			continue
		}
		pr, err := l.client.Pull(ctx, number)
		if err != nil {
			return err
		}
		if pr.State == forge.Open {
			open[number] = pr
		}
	}
	*l = pullList{client: l.client, open: open, newest: newest, listed: time.Now()}
	return nil
}
