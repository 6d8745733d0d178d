package pulls

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/github"
)

// starsFresh is how long the list of stargazers is believed.
const starsFresh = 5 * time.Minute

// errVotersUnknown is the answer about a voter while the stargazers cannot be listed to the end.
var errVotersUnknown = errors.New("the voters are not known")

// people answers who may do what.
type people struct {
	*Desk
	writers map[account]bool // as of this poll; asking again is free while nothing changes
	gone    map[account]time.Time
	stars   map[int64]bool // nil if the last listing failed
	starsAt time.Time
}

// writer reports whether an account may push to the repository. A pull request's
// author_association is no permission level, so only the endpoint is believed.
func (p *people) writer(ctx context.Context, who account) (bool, error) {
	if known, asked := p.writers[who]; asked || who.login == "" || time.Since(p.gone[who]) < time.Hour {
		return known, nil
	}
	owner, name := p.github.Repo()
	level, _, err := p.github.API.Repositories.GetPermissionLevel(ctx, owner, name, who.login)
	err = github.Explain(err, "asking who may write", "Metadata: read, and an account that may itself write to the repository")
	if github.Status(err) == http.StatusNotFound { // an App, or no such user; a 404 has no ETag
		if len(p.gone) > maxHints {
			clear(p.gone)
		}
		p.gone[who], err = time.Now(), nil
	}
	if err != nil {
		return false, err
	}
	same := level.GetUser().GetID() == 0 || level.GetUser().GetID() == who.id // logins get reused
	p.writers[who] = same && slices.Contains([]string{"admin", "maintain", "write"}, level.GetPermission())
	return p.writers[who], nil
}

// voter reports whether an account's vote counts.
func (p *people) voter(ctx context.Context, who account) (bool, error) {
	switch voters := p.cfg.Vote.Voters; {
	case who.login == "":
		return false, nil
	case slices.Equal(voters, []string{config.VotersCollaborators}):
		return p.writer(ctx, who)
	case slices.Equal(voters, []string{config.VotersStargazers}):
		if age := time.Since(p.starsAt); age >= starsFresh || !p.stars[who.id] && age >= p.cfg.GitHub.Poll {
			stars, err := p.listStars(ctx)
			p.health.Set("voters", "votes cannot be counted", err)
			p.stars, p.starsAt = stars, time.Now()
		}
		if p.stars == nil {
			return false, errVotersUnknown
		}
		return p.stars[who.id], nil
	default:
		return slices.Contains(voters, strings.ToLower(who.login)), nil
	}
}

// listStars returns all the stargazers, or an error.
func (p *people) listStars(ctx context.Context) (map[int64]bool, error) {
	owner, name := p.github.Repo()
	stars := map[int64]bool{}
	for star, err := range github.Pages(func(page gh.ListOptions) ([]*gh.Stargazer, *gh.Response, error) {
		return p.github.API.Activity.ListStargazers(ctx, owner, name, &page)
	}) {
		if err != nil {
			return nil, github.Explain(err, "listing stargazers", "Contents: write, and a collaborator's account")
		}
		stars[star.GetUser().GetID()] = true
	}
	if len(stars) == 0 {
		return nil, errors.New("GitHub lists no stargazers; it shows them only to collaborators")
	}
	return stars, nil
}

// transient reports whether an error is about GitHub as a whole, and not one request.
func transient(err error) bool {
	status := github.Status(err)
	return status == 0 || status == http.StatusUnauthorized || status == http.StatusServiceUnavailable
}
