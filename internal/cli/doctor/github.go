package doctor

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/forge/channels"
	"github.com/bwaa-net/bwaa/internal/forge/connect"
	"github.com/bwaa-net/bwaa/internal/forge/gitea"
	"github.com/bwaa-net/bwaa/internal/forge/github"
)

func (e *exam) hub() (connect.Client, error) {
	if e.cfg.GitHub.Repo == "" {
		return nil, errors.New("github.repo is not set, and the clone's origin names no repository")
	}
	if e.unsure != nil {
		return nil, e.unsure
	}
	return connect.To(e.cfg.GitHub, &budget.Budget{})
}

func (e *exam) github(ctx context.Context) {
	e.part = "token"
	hub, err := e.hub()
	if err != nil {
		fix := "set github.repo to OWNER/NAME"
		if e.cfg.GitHub.Repo != "" {
			fix = "set github.api_url"
		}
		e.add(Fail, fix, "%v", err)
		return
	}
	user, clerk, identified := (&channels.Directory{Config: e.cfg, GitHub: hub}).Identify(ctx)
	e.clerk = clerk
	if _, err = hub.Repository(ctx); err != nil {
		e.add(Fail, e.accessFix(err), "%v", err)
		return
	}
	if _, mistake := errors.AsType[*config.Error](identified); mistake {
		e.add(Fail, "set network.clerk_user to the clerk's account, on every node", "%v", identified)
	} else if identified != nil {
		e.add(Fail, "set github.user to the token's account", "%v", identified)
	} else {
		e.ok("it is %s's, and can read %s", user, e.cfg.GitHub.Repo)
	}
	if e.cfg.GitHub.App != nil && identified == nil && e.cfg.Network.ClerkUser == "" && e.cfg.Network.Clerk == "" {
		e.add(Warn, "if the clerk acts as this App, set network.clerk_user to \""+user+"\" on every node",
			"the clerk is taken to be the repository's owner, and not the App")
	}
	e.part = "permissions"
	switch hub := hub.(type) {
	case *github.Client:
		e.permissions(ctx, hub, user)
	case *gitea.Client:
		e.giteaPermissions(ctx, hub)
	}
	e.channels(ctx)
}

// accessFix says what to do when the repository cannot be read.
func (e *exam) accessFix(err error) string {
	_, outdated := errors.AsType[*github.VersionError](err)
	switch {
	case outdated:
		return "upgrade bwaa"
	case !forge.Refused(err):
		return "check github.api_url, and that this host can reach it"
	case e.cfg.GitHub.App != nil:
		return "install the App on this repository, and check github.app.id and github.app.key"
	}
	return "make a token for this repository, and put it where github.token says"
}

// permissions checks that the token may make each kind of write that this node will.
func (e *exam) permissions(ctx context.Context, hub *github.Client, user string) {
	mayBeClerk := e.clerk || slices.Contains(e.cfg.Network.Deputies, e.cfg.Addr)
	var have []string
	failed, holder := false, "the token"
	if e.cfg.GitHub.App != nil {
		holder = "the App"
	}
	for _, p := range neededPermissions(e.cfg, mayBeClerk) {
		if err := hub.Probe(ctx, p); p == github.WriteIssues && errors.Is(err, forge.ErrGone) {
			failed = true
			e.issuesOff(e.cfg.GitHub.Repo, err)
		} else if err != nil {
			failed = true
			e.add(Fail, "give "+holder+" "+string(p)+" on this repository", "%v", err)
		} else {
			have = append(have, string(p))
		}
	}
	if mayBeClerk {
		if err := hub.ProbePush(ctx, user); err != nil {
			failed = true
			e.add(Fail, "add "+user+" as a collaborator", "the clerk's account must be able to push: %v", err)
		}
	}
	if !failed {
		e.ok("%s", cmp.Or(strings.Join(have, ", "), "this node needs none for writing"))
	}
}

func neededPermissions(cfg *config.Config, mayBeClerk bool) (list []github.Permission) {
	if cfg.Bwaadcast.NATS.Value() == "" && cfg.ChannelsRepo() == "" {
		list = append(list, github.WriteIssues)
	}
	if !mayBeClerk {
		return list
	}
	list = append(list, github.WritePulls, github.WriteStatuses)
	if cfg.Vote.Merge != nil || slices.Contains(cfg.Vote.Voters, config.VotersStargazers) {
		list = append(list, github.WriteContents)
	}
	return list
}
