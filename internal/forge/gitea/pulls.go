package gitea

import (
	"context"
	"net/http"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

type pull struct {
	Number        int
	Title, State  string
	User          user
	Draft, Merged bool
	Mergeable     bool
	Comments      int
	Updated       time.Time `json:"updated_at"`
	Head, Base    struct {
		Ref  string
		SHA  netcache.Head
		Repo *repository // nil once a fork is deleted
	}
}

func (pr pull) asPull() forge.Pull {
	p := forge.Pull{
		Number: pr.Number, Head: pr.Head.SHA, Base: pr.Base.Ref, Draft: pr.Draft,
		Title: clip.Line(pr.Title, 256), Author: pr.User.asUser(),
		Updated: pr.Updated.UnixNano() + int64(pr.Comments), // so that a comment within the same second is news
	}
	switch {
	case pr.Merged:
		p.State = forge.Merged
	case pr.State == "closed":
		p.State = forge.Closed
	}
	if from, into := pr.Head.Repo, pr.Base.Repo; from != nil && into != nil {
		p.OwnBranch = from.ID == into.ID || p.Author.Login != "" && from.Owner.asUser() == p.Author
	}
	return p
}

func (c *Client) pull(ctx context.Context, number int) (pr pull, err error) {
	err = c.get(ctx, "reading a pull request", c.inRepo("/pulls/%d", number), &pr)
	return pr, err
}

// Pull implements forge.Pulls.
func (c *Client) Pull(ctx context.Context, number int) (forge.Pull, error) {
	switch pr, err := c.pull(ctx, number); {
	case forge.Missing(err):
		return forge.Pull{Number: number, State: forge.Deleted}, nil
	case err != nil:
		return forge.Pull{}, err
	default:
		return pr.asPull(), nil
	}
}

// PullOfCommit implements forge.Pulls.
func (c *Client) PullOfCommit(ctx context.Context, head netcache.Head) (int, error) {
	var pr pull
	err := c.get(ctx, "finding the pull request of a commit", c.inRepo("/commits/%s/pull", head), &pr)
	if forge.Missing(err) {
		return 0, nil
	}
	return pr.Number, err
}

// CommentOnPull implements forge.Pulls.
func (c *Client) CommentOnPull(ctx context.Context, p forge.Priority, number int, body string) (int64, error) {
	return c.CommentOnIssue(ctx, p, number, body)
}

// SetStatus implements forge.Pulls.
func (c *Client) SetStatus(ctx context.Context, p forge.Priority, at netcache.Head, key string, s forge.Status) error {
	status := struct {
		Context     string            `json:"context"`
		State       forge.StatusState `json:"state"`
		Description string            `json:"description"`
		URL         string            `json:"target_url,omitempty"`
	}{key, s.State, s.Description, s.URL}
	return c.write(ctx, p, call{"setting a commit status", http.MethodPost, c.inRepo("/statuses/%s", at), status, nil})
}

// ClosePull implements forge.Pulls.
func (c *Client) ClosePull(ctx context.Context, number int) error {
	return c.write(ctx, forge.Urgent,
		call{"closing", http.MethodPatch, c.inRepo("/pulls/%d", number), edit{State: "closed"}, nil})
}

// A pullList is the open pull requests. Gitea has no quota to spare, so they are listed whole each time.
type pullList struct {
	client *Client
	open   map[int]forge.Pull
}

// OpenPulls implements forge.Pulls.
func (c *Client) OpenPulls() forge.PullList { return &pullList{c, map[int]forge.Pull{}} }

func (l *pullList) Open() map[int]forge.Pull { return l.open }

func (l *pullList) Add(pr forge.Pull) { l.open[pr.Number] = pr }

func (l *pullList) Refresh(ctx context.Context) error {
	open, path := map[int]forge.Pull{}, l.client.inRepo("/pulls?state=open&sort=oldest")
	for listed, err := range pages[pull](ctx, l.client, "listing pull requests", path) {
		if err != nil {
			return err
		}
		// One that was just opened may have no commit yet.
		if pr := listed.asPull(); pr.State == forge.Open && pr.Head.Valid() {
			open[pr.Number] = pr
		}
	}
	l.open = open
	return nil
}
