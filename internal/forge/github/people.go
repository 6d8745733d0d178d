package github

import (
	"context"
	"errors"
	"slices"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/forge"
)

func userOf(u *gh.User) forge.User {
	if u.GetLogin() == "ghost" { // which stands for every deleted account
		return forge.User{}
	}
	return forge.User{ID: u.GetID(), Login: u.GetLogin()}
}

// Login implements forge.Site.
func (c *Client) Login(ctx context.Context) (string, error) {
	user, _, err := c.api.Users.Get(ctx, "")
	if err == nil && user.GetLogin() == "" {
		return "", errors.New("GitHub named no account for the token")
	}
	const needs = "an account; for an App's token set github.user"
	return user.GetLogin(), explain(err, "asking whose token this is", needs)
}

// CanWrite implements forge.People. An author_association is no permission level, so it asks.
func (c *Client) CanWrite(ctx context.Context, who forge.User) (bool, error) {
	owner, name := c.repoName()
	level, _, err := c.api.Repositories.GetPermissionLevel(ctx, owner, name, who.Login)
	if err != nil {
		const needs = "Metadata: read, and an account that may itself write to the repository"
		return false, explain(err, "asking who may write", needs)
	}
	id := level.GetUser().GetID()
	same := id == 0 || id == who.ID // logins get reused
	return same && slices.Contains([]string{"admin", "maintain", "write"}, level.GetPermission()), nil
}

// Stargazers implements forge.People.
func (c *Client) Stargazers(ctx context.Context) (map[int64]bool, error) {
	owner, name := c.repoName()
	stars := map[int64]bool{}
	for star, err := range pages(func(page gh.ListOptions) ([]*gh.Stargazer, *gh.Response, error) {
		return c.api.Activity.ListStargazers(ctx, owner, name, &page)
	}) {
		if err != nil {
			return nil, explain(err, "listing stargazers", "Contents: write, and a collaborator's account")
		}
		stars[star.GetUser().GetID()] = true
	}
	if len(stars) == 0 {
		return nil, errors.New("GitHub lists no stargazers; it shows them only to collaborators")
	}
	return stars, nil
}
