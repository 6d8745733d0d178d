package doctor

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/channels"
	"github.com/bwaa-net/bwaa/internal/forge/github"
)

func (e *exam) hub() (*github.Client, error) {
	if e.cfg.GitHub.Repo == "" {
		return nil, errors.New("github.repo is not set, and the clone's origin names no repository")
	}
	return github.New(e.cfg.GitHub, http.DefaultTransport, &github.Budget{})
}

func (e *exam) github(ctx context.Context) {
	e.part = "token"
	hub, err := e.hub()
	if err != nil {
		e.find(Fail, "set github.repo to OWNER/NAME", "%v", err)
		return
	}
	user, clerk, identified := (&channels.Directory{Config: e.cfg, GitHub: hub}).Identify(ctx)
	e.clerk = clerk
	if _, err = hub.Repository(ctx); err != nil {
		fix := "make a token for this repository, and put it where github.token says"
		if github.Status(err) == 0 {
			fix = "check github.api_url, and that this host can reach it"
		}
		e.find(Fail, fix, "%v", err)
		return
	}
	if _, mistake := errors.AsType[*config.Error](identified); mistake {
		e.find(Fail, "set network.clerk_user to the clerk's account, on every node", "%v", identified)
	} else if identified != nil {
		e.find(Fail, "set github.user to the token's account", "%v", identified)
	} else {
		e.ok("it is %s's, and can read %s", user, e.cfg.GitHub.Repo)
	}
	e.part = "permissions"
	e.permissions(ctx, hub, user)
}

// permissions tries each write with a body that is not valid. GitHub refuses a token before
// it looks at the body, so the refusal tells which is at fault, and nothing is written.
func (e *exam) permissions(ctx context.Context, hub *github.Client, user string) {
	owner, name := hub.Repo()
	var have []string
	failed := false
	try := func(permission string, err error) {
		switch err = github.Explain(err, "trying "+permission, permission); {
		case err == nil || github.Status(err) == http.StatusUnprocessableEntity:
			have = append(have, permission)
		default:
			failed = true
			e.find(Fail, "give the token "+permission+" on this repository", "%v", err)
		}
	}
	if e.cfg.Bwaadcast.NATS.Value() == "" {
		_, _, err := hub.API.Issues.Create(ctx, owner, name, &gh.IssueRequest{})
		try("Issues: write", err)
	}
	if e.clerk || slices.Contains(e.cfg.Network.Deputies, e.cfg.Addr) {
		_, _, err := hub.API.PullRequests.Create(ctx, owner, name, &gh.NewPullRequest{})
		try("Pull requests: write", err)
		_, _, err = hub.API.Repositories.CreateStatus(ctx, owner, name, strings.Repeat("0", 40), &gh.RepoStatus{})
		try("Commit statuses: write", err)
		if vote := e.cfg.Vote; vote.Merge != nil || slices.Contains(vote.Voters, config.VotersStargazers) {
			_, _, err = hub.API.Git.CreateBlob(ctx, owner, name, &gh.Blob{})
			try("Contents: write", err)
		}
		level, _, err := hub.API.Repositories.GetPermissionLevel(ctx, owner, name, user)
		if p := level.GetPermission(); p != "admin" && p != "write" && !strings.HasSuffix(user, "[bot]") {
			failed = true
			e.find(Fail, "add "+user+" as a collaborator", "the clerk's account must be able to push: %v", cmp.Or(github.Explain(err, "asking", "Metadata: read"), errors.New("it may only read")))
		}
	}
	if !failed {
		e.ok("%s", cmp.Or(strings.Join(have, ", "), "this node needs none for writing"))
	}
}
