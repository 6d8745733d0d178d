package git

import (
	"context"
	"fmt"
	"strings"

	"github.com/bwaa-net/bwaa/netcache"
)

// FetchPull fetches whichever commit a pull request has now, and returns it.
func (r *Repo) FetchPull(ctx context.Context, pr int) (netcache.Head, error) {
	const local = "refs/bwaa/pull"
	err := r.fetchOrigin(ctx, fmt.Sprintf("+refs/pull/%d/head:%s", pr, local))
	if err != nil && strings.Contains(err.Error(), "couldn't find remote ref") {
		return "", fmt.Errorf("origin has no pull request %d", pr)
	}
	if err != nil {
		return "", fmt.Errorf("fetching pull request %d from origin: %w", pr, err)
	}
	return resolve(ctx, r.git(), local)
}
