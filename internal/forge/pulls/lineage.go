package pulls

import (
	"context"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/netcache"
)

// lineage works out where commits stand on the base branch, asking git once for each.
type lineage struct {
	env

	mu    sync.Mutex
	tip   netcache.Head
	known map[netcache.Head]int
}

func (l *lineage) place(ctx context.Context, heads []netcache.Head, tip netcache.Head) (map[netcache.Head]int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	places := map[netcache.Head]int{tip: 0}
	for _, head := range heads {
		n, ok := l.known[head]
		if !ok || l.tip != tip {
			var err error
			if n, err = l.repo.Behind(ctx, head, tip); err != nil {
				return nil, err
			}
		}
		places[head] = n
	}
	l.tip, l.known = tip, places
	return places, nil
}

// run places the HEADs of new bots. It needs only the local repository, so
// planning never waits for GitHub on their account.
func (l *lineage) run(ctx context.Context) {
	backoff := retry.Backoff{Min: time.Second, Max: time.Minute}
	for retry.Sleep(ctx, 5*time.Millisecond) { // a burst of joins is looked at once
		var base netcache.Base
		var heads []netcache.Head
		changed := l.office.View(func(s *netcache.State) {
			if base = s.Network.Base; base.Tip != "" && len(s.Unplaced(time.Now())) > 0 {
				heads = s.Heads(time.Now())
			}
		})
		if heads == nil {
			select {
			case <-changed:
			case <-ctx.Done():
			}
			continue
		}
		// A clerk that is new to the office has not fetched the tip until its first poll.
		_, err := l.repo.Tree(ctx, base.Tip)
		var places map[netcache.Head]int
		if err == nil {
			places, err = l.place(ctx, heads, base.Tip)
		}
		if err == nil {
			err = l.office.Commit(netcache.Place{Tip: base.Tip, Lineage: places})
		}
		if ctx.Err() == nil {
			l.health.Set("lineage", "cannot find where each host's commit lies on the base branch", err)
		}
		if err != nil {
			backoff.Wait(ctx)
		} else {
			backoff.Reset()
		}
	}
}
