package doctor

import (
	"context"
	"errors"
	"slices"

	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/gitea"
)

func (e *exam) giteaPermissions(ctx context.Context, hub *gitea.Client) {
	err := hub.ProbeIssues(ctx)
	if errors.Is(err, forge.ErrGone) { // the check of the channels says whether that matters
		err = nil
	}
	if err == nil && (e.clerk || slices.Contains(e.cfg.Network.Deputies, e.cfg.Addr)) {
		err = hub.ProbeClerk(ctx)
	}
	if err != nil {
		e.add(Fail, "give the token read:user, write:issue and write:repository, and the clerk's account its rights",
			"%v", err)
	} else {
		e.ok("it may make the writes that this node will")
	}
}
