// Package github implements package forge for GitHub. It makes go-github fit to run for months: requests go
// one at a time, reads are conditional, writes keep within a budget, and rate limits are obeyed.
package github

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
)

// A Client is one account's way to one repository. It is safe for concurrent use.
type Client struct {
	api       *gh.Client
	budget    *budget.Budget
	transport *transport
	repo      atomic.Pointer[string] // OWNER/NAME, which follows a rename
}

// New returns a client that sends its requests through base.
func New(cfg config.GitHub, base http.RoundTripper, writes *budget.Budget) (*Client, error) {
	api, err := url.Parse(cfg.APIURL)
	if err != nil {
		return nil, err
	}
	t := &transport{
		base: base, api: api, access: &cfg, budget: writes,
		turn: make(chan struct{}, 1), cache: newCache(),
	}
	c := &Client{api: gh.NewClient(&http.Client{Transport: t}), budget: writes, transport: t}
	c.api.BaseURL, c.api.UserAgent = api, "bwaa"
	c.repo.Store(&cfg.Repo)
	return c, nil
}

func (c *Client) repoName() (owner, name string) {
	owner, name, _ = strings.Cut(*c.repo.Load(), "/")
	return owner, name
}

// Repository reads the repository, and takes up its new name if it has one.
func (c *Client) Repository(ctx context.Context) (forge.Repository, error) {
	owner, name := c.repoName()
	repo, _, err := c.api.Repositories.Get(ctx, owner, name)
	if err != nil {
		return forge.Repository{}, explain(err, "reading the repository "+owner+"/"+name, "Metadata: read")
	}
	if full := config.RepoOf(repo.GetFullName()); full != "" {
		c.repo.Store(&full)
	}
	return forge.Repository{
		DefaultBranch:  repo.GetDefaultBranch(),
		OfOrganisation: repo.GetOwner().GetType() == "Organization",
	}, nil
}

// appLogin returns the account of github.app. An App's token cannot ask whose it is.
func (c *Client) appLogin(ctx context.Context) (string, error) {
	login, err := c.transport.access.App.Login(ctx, c.transport.base)
	return login, explain(err, "asking for the App's name", "")
}

// Delay implements forge.Site.
func (c *Client) Delay(p forge.Priority) time.Duration { return c.budget.Delay(p) }

// write sends a request once the budget has room for it. Doing and needs are for explain.
func (c *Client) write(
	ctx context.Context, p forge.Priority, doing, needs string, send func(owner, name string) error,
) error {
	if err := c.budget.Spend(ctx, p); err != nil {
		return err
	}
	return explain(send(c.repoName()), doing, needs)
}
