// Package connect opens the forge that a config names.
package connect

import (
	"net/http"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/forge/gitea"
	"github.com/bwaa-net/bwaa/internal/forge/github"
)

// A Client is all that a node needs from a forge.
type Client interface {
	forge.Pulls
	forge.Issues
	ReadWebhook(r *http.Request, secret string) (github.Hint, error)
}

// To returns a client for a repository. Its API's address says which kind of forge that is on.
func To(cfg config.GitHub, writes *budget.Budget) (Client, error) {
	if cfg.IsGitea() {
		return gitea.New(cfg, http.DefaultTransport, writes), nil
	}
	return github.New(cfg, http.DefaultTransport, writes)
}
