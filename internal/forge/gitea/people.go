package gitea

import (
	"context"
	"errors"
	"net/url"
	"slices"

	"github.com/bwaa-net/bwaa/internal/forge"
)

type user struct {
	ID    int64
	Login string
}

func (u user) asUser() forge.User {
	if u.ID <= 0 { // a deleted account, an imported comment's author, or the forge's own actions
		return forge.User{}
	}
	return forge.User{ID: u.ID, Login: u.Login}
}

// Login implements forge.Site.
func (c *Client) Login(ctx context.Context) (string, error) {
	var self user
	err := c.get(ctx, "asking whose token this is", "user", &self)
	if err == nil && self.Login == "" {
		err = errors.New("the forge named no account for the token")
	}
	return self.Login, err
}

// CanWrite implements forge.People.
func (c *Client) CanWrite(ctx context.Context, who forge.User) (bool, error) {
	var level struct {
		Permission string
		User       user
	}
	const doing = "asking who may write"
	err := c.get(ctx, doing, c.inRepo("/collaborators/%s/permission", url.PathEscape(who.Login)), &level)
	if !errors.Is(err, forge.ErrForbidden) {
		return level.User.ID == who.ID && slices.Contains([]string{"owner", "admin", "write"}, level.Permission), err
	}
	// Only the repository's admins may ask that. Its assignees are its writers, unless it has teams.
	switch repo, err := c.Repository(ctx); {
	case err != nil:
		return false, err
	case repo.OfOrganisation:
		return false, &forge.Refusal{Reason: forge.ErrForbidden, Text: doing + ": " + errNotAdmin.Error()}
	}
	var assignees []user
	err = c.get(ctx, doing, c.inRepo("/assignees"), &assignees)
	return slices.ContainsFunc(assignees, func(u user) bool { return u.ID == who.ID }), err
}

var errNotAdmin = errors.New("in an organisation's repository Gitea tells only an administrator who may write")

// Stargazers implements forge.People.
func (c *Client) Stargazers(ctx context.Context) (map[int64]bool, error) {
	stars := map[int64]bool{}
	for star, err := range pages[user](ctx, c, "listing stargazers", c.inRepo("/stargazers?")) {
		if err != nil {
			return nil, err
		}
		stars[star.ID] = true
	}
	return stars, nil
}

// HasStarred implements forge.People.
func (c *Client) HasStarred(ctx context.Context, who forge.User) (bool, error) {
	own, err := c.repository(ctx)
	if err != nil {
		return false, err
	}
	path := "users/" + url.PathEscape(who.Login) + "/starred?"
	for repo, err := range pages[repository](ctx, c, "reading what a user has starred", path) {
		if err != nil || repo.ID == own.ID {
			return err == nil, err
		}
	}
	return false, nil
}
