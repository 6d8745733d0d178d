package github

import (
	"cmp"
	"context"
	"errors"
	"strings"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/forge"
)

// A Permission is something that a token may lack, by its name in GitHub's settings.
type Permission string

// The permissions that a node may need for writing.
const (
	WriteIssues   Permission = "Issues: write"
	WritePulls    Permission = "Pull requests: write"
	WriteStatuses Permission = "Commit statuses: write"
	WriteContents Permission = "Contents: write"
)

// Probe returns nil if the token has a permission. It tries a write whose body is not valid: GitHub
// refuses a token before it looks at the body, so the refusal tells which is at fault, and nothing is written.
func (c *Client) Probe(ctx context.Context, p Permission) (err error) {
	owner, name := c.repoName()
	switch p {
	case WriteIssues:
		_, _, err = c.api.Issues.Create(ctx, owner, name, &gh.IssueRequest{})
	case WritePulls:
		_, _, err = c.api.PullRequests.Create(ctx, owner, name, &gh.NewPullRequest{})
	case WriteStatuses:
		_, _, err = c.api.Repositories.CreateStatus(ctx, owner, name, strings.Repeat("0", 40), &gh.RepoStatus{})
	case WriteContents:
		_, _, err = c.api.Git.CreateBlob(ctx, owner, name, &gh.Blob{})
	}
	if err = explain(err, "trying "+string(p), string(p)); errors.Is(err, forge.ErrInvalid) {
		return nil
	}
	return err
}

// ProbePush returns nil if an account may push. An App is no collaborator, and needs only its permissions.
func (c *Client) ProbePush(ctx context.Context, login string) error {
	owner, name := c.repoName()
	level, _, err := c.api.Repositories.GetPermissionLevel(ctx, owner, name, login)
	if p := level.GetPermission(); p == "admin" || p == "write" || strings.HasSuffix(login, "[bot]") {
		return nil
	}
	return cmp.Or(explain(err, "asking", "Metadata: read"), errors.New("it may only read"))
}
