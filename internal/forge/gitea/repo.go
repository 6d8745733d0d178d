package gitea

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
)

type repository struct {
	ID            int64
	Owner         user
	DefaultBranch string `json:"default_branch"`
	HasIssues     bool   `json:"has_issues"`
	Permissions   struct{ Admin, Push bool }

	DefaultStyle string `json:"default_merge_style"`
	Merge        bool   `json:"allow_merge_commits"`
	Squash       bool   `json:"allow_squash_merge"`
	Rebase       bool   `json:"allow_rebase"`
	RebaseMerge  bool   `json:"allow_rebase_explicit"`
	FastForward  bool   `json:"allow_fast_forward_only_merge"`
}

func (c *Client) repository(ctx context.Context) (repo repository, err error) {
	err = c.get(ctx, "reading the repository "+c.cfg.Repo, c.inRepo(""), &repo)
	return repo, err
}

// Repository implements forge.Site.
func (c *Client) Repository(ctx context.Context) (forge.Repository, error) {
	repo, err := c.repository(ctx)
	if err != nil {
		return forge.Repository{}, err
	}
	ofOrganisation, err := c.isOrganisation(ctx, repo.Owner)
	return forge.Repository{DefaultBranch: repo.DefaultBranch, OfOrganisation: ofOrganisation}, err
}

// isOrganisation asks for the repository's teams, since the owner's own page takes another scope. Only a
// person's repository answers that it has none.
func (c *Client) isOrganisation(ctx context.Context, owner user) (bool, error) {
	if known, ok := c.organisations.Load(owner.ID); ok {
		return known.(bool), nil
	}
	err := c.get(ctx, "asking who owns the repository", c.inRepo("/teams"), nil)
	if err != nil && forge.Transient(err) {
		return false, err
	}
	is := err == nil || !strings.Contains(err.Error(), "not owned by an organization")
	c.organisations.Store(owner.ID, is)
	return is, nil
}

// probe tries a write whose body is not valid. A token is refused before the body is looked at, so the refusal
// tells which is at fault, and nothing is written.
func (c *Client) probe(ctx context.Context, doing, path string) error {
	_, err := c.send(ctx, call{doing, http.MethodPost, c.inRepo("%s", path), struct{}{}, nil})
	if errors.Is(err, forge.ErrInvalid) {
		return nil
	}
	return err
}

// ProbeIssues returns nil if the token may write issues and comments.
func (c *Client) ProbeIssues(ctx context.Context) error {
	return c.whyNoIssues(ctx, c.probe(ctx, "trying to write an issue", "/issues"))
}

// ProbeClerk returns nil if the token and its account may do the clerk's work on pull requests.
func (c *Client) ProbeClerk(ctx context.Context) error {
	repo, err := c.repository(ctx)
	if err != nil {
		return err
	}
	switch ofOrganisation, err := c.isOrganisation(ctx, repo.Owner); {
	case err != nil:
		return err
	case !repo.Permissions.Push:
		return errors.New("the clerk's account must be able to push")
	case ofOrganisation && !repo.Permissions.Admin:
		return errNotAdmin
	}
	return c.probe(ctx, "trying to write to the repository", "/branches")
}

// Find returns the address of the Gitea or Forgejo that a git remote is on, or "" if it is on none. Site is the
// part of the remote before OWNER/NAME. No token is sent.
func Find(ctx context.Context, base http.RoundTripper, site string) string {
	u, err := url.Parse(site)
	if err != nil || u.Host == "" { // git@HOST
		u = &url.URL{Host: site[strings.IndexByte(site, '@')+1:]}
	}
	if u.User = nil; u.Scheme != "http" && u.Scheme != "https" {
		u = &url.URL{Scheme: "https", Host: u.Hostname()}
	}
	if host := "." + u.Hostname(); host == "." || strings.HasSuffix(host, ".github.com") ||
		strings.HasSuffix(host, ".ghe.com") {
		return ""
	}
	var answer struct{ Version string }
	c := New(config.GitHub{APIURL: u.String() + config.GiteaAPI}, base, &budget.Budget{})
	err = c.get(ctx, "asking for the version", "version", &answer)
	if answer.Version != "" || errors.Is(err, forge.ErrForbidden) && strings.Contains(err.Error(), "signed in user") {
		return u.String()
	}
	return ""
}
