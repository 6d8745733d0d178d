package doctor

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/forge/github"
)

// channelsHub returns a client for the repository that is to have the channels.
func (e *exam) channelsHub() (*github.Client, error) {
	settings := e.cfg.GitHub
	settings.Repo = cmp.Or(e.cfg.ChannelsRepo(), settings.Repo)
	return github.New(settings, http.DefaultTransport, &budget.Budget{})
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
			err = hub.Probe(ctx, github.WriteIssues)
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
