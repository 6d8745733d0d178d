package git

import (
	"context"
	"fmt"

	"github.com/bwaa-net/bwaa/netcache"
)

// FetchPull fetches whichever commit a pull request has now, and returns it.
func (r *Repo) FetchPull(ctx context.Context, pr int) (netcache.Head, error) {
	const local = "refs/bwaa/pull"
	if err := r.fetchOrigin(ctx, fmt.Sprintf("+refs/pull/%d/head:%s", pr, local)); err != nil {
		return "", fmt.Errorf("fetching pull request %d from origin: %w", pr, err)
	}
	return resolve(ctx, r.git(), local)
}
