package doctor

import (
	"cmp"
	"context"
	"errors"

	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/forge/connect"
	"github.com/bwaa-net/bwaa/internal/forge/gitea"
	"github.com/bwaa-net/bwaa/internal/forge/github"
)

// channelsHub returns a client for the repository that is to have the channels.
func (e *exam) channelsHub() (connect.Client, error) {
	settings := e.cfg.GitHub
	settings.Repo = cmp.Or(e.cfg.ChannelsRepo(), settings.Repo)
	return connect.To(settings, &budget.Budget{})
}

// channels checks bwaadcast.repo, and suggests bwaadcast.quiet.
func (e *exam) channels(ctx context.Context) {
	if e.cfg.Bwaadcast.NATS.Value() != "" {
		return
	}
	e.part = "channels"
	if repo := e.cfg.ChannelsRepo(); repo != "" {
		hub, err := e.channelsHub()
		if err == nil {
			err = probeIssues(ctx, hub)
		}
		switch {
		case errors.Is(err, forge.ErrGone):
			e.issuesOff(repo, err)
		case err != nil:
			e.add(Fail, "check bwaadcast.repo, and give the token "+string(github.WriteIssues)+" on "+repo, "%v", err)
		default:
			e.ok("the token can post to the issues of %s", repo)
		}
	}
	if !e.cfg.Bwaadcast.Quiet {
		e.add(Warn, "set bwaadcast.quiet to true, on every node",
			"this bot's posts are new comments, and each mails everyone who watches %s",
			cmp.Or(e.cfg.ChannelsRepo(), e.cfg.GitHub.Repo))
	}
}

func (e *exam) issuesOff(repo string, err error) {
	e.add(Fail, "turn them on, or set bwaadcast.repo on every node to a repository that has them",
		"%s has its issues turned off, and the channels need them (%v)", repo, err)
}

func probeIssues(ctx context.Context, hub connect.Client) error {
	if onGitHub, ok := hub.(*github.Client); ok {
		return onGitHub.Probe(ctx, github.WriteIssues)
	}
	return hub.(*gitea.Client).ProbeIssues(ctx)
}
