package github

import (
	"context"
	"errors"
	"net/url"
	"slices"
	"strings"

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
	if c.transport.access.App != nil {
		return c.appLogin(ctx)
	}
	user, _, err := c.api.Users.Get(ctx, "")
	if err == nil && user.GetLogin() == "" {
		return "", errors.New("GitHub named no account for the token")
	}
	const needs = "an account of its own (for an App's token, set github.user)"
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
		list, resp, err := c.api.Activity.ListStargazers(ctx, owner, name, &page)
		if err == nil && resp.LastPage > maxPages {
			err = errTooMany // which is known after one request
		}
		return list, resp, err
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

// HasStarred implements forge.People. It looks among a user's latest stars, so that nobody can hold up
// a vote by having too many.
func (c *Client) HasStarred(ctx context.Context, who forge.User) (bool, error) {
	type repo struct {
		Name string `json:"full_name"`
	}
	owner, name := c.repoName()
	for starred, err := range listing[repo](ctx, c, "users/"+url.PathEscape(who.Login)+"/starred") {
		switch err = explain(err, "listing a voter's stars", "Starring: read"); {
		case forge.Missing(err), errors.Is(err, forge.ErrTooMany):
			return false, nil
		case err != nil:
			return false, err
		case strings.EqualFold(starred.Name, owner+"/"+name):
			return true, nil
		}
	}
	return false, nil
}
