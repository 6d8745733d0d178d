package gitea

import (
	"net/http"

	"github.com/bwaa-net/bwaa/internal/forge/github"
)

// ReadWebhook checks a delivery's signature, and returns what it hints at. Gitea sends GitHub's headers beside
// its own, and the few fields that are read have GitHub's names.
func (c *Client) ReadWebhook(r *http.Request, secret string) (github.Hint, error) {
	return github.ReadWebhook(r, secret, c.cfg.Repo)
}
