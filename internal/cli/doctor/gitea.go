package doctor

import (
	"context"
	"slices"

	"github.com/bwaa-net/bwaa/internal/forge/gitea"
)

func (e *exam) giteaPermissions(ctx context.Context, hub *gitea.Client) {
	if err := hub.Probe(ctx, e.clerk || slices.Contains(e.cfg.Network.Deputies, e.cfg.Addr)); err != nil {
		e.add(Fail, "give the token read:user, write:issue and write:repository, and the clerk's account its rights",
			"%v", err)
	} else {
		e.ok("it may make the writes that this node will")
	}
}
