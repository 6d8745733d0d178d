package fleet

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/feature/irclog"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/roles"
)

const (
	searchTimeout  = time.Minute
	searchesAtOnce = 16 // hosts
)

// Found is the result of a search.
type Found struct {
	Lines []irclog.Entry `json:"lines"`
	// Unsearched says which hosts may hold more, and why they gave no answer.
	Unsearched []string `json:"unsearched"`
}

const (
	// Search has a node search PostgreSQL, or else the stores of all the hosts.
	Search  control.Command[irclog.Query, Found]          = "fleet-search"
	askHost control.Command[irclog.Query, []irclog.Entry] = "fleet-search-host"
)

func (f *Fleet) search(ctx context.Context, q irclog.Query) (Found, error) {
	found := Found{Lines: []irclog.Entry{}, Unsearched: []string{}}
	if err := q.Validate(); err != nil {
		return found, peer.Errorf(peer.BadRequest, "%v", err)
	}
	v, _ := f.look(new(reader))
	if url := f.postgres(); url != "" {
		ctx, cancel := context.WithTimeout(ctx, searchTimeout)
		defer cancel()
		lines, err := irclog.SearchPostgres(ctx, url, q)
		found.Lines = append(found.Lines, lines...)
		for _, addr := range slices.Sorted(maps.Keys(v.reports)) {
			if v.reports[addr].Spooling { // or was, when it left
				found.Unsearched = append(found.Unsearched,
					fmt.Sprintf("%s has lines that are not in PostgreSQL yet", addr))
			}
		}
		return found, err
	}
	if v.spec != nil && v.spec.Postgres {
		return found, errors.New("the logs are in PostgreSQL, which this node has no settings for; search on the clerk")
	}
	// Logs outlive the fleet that wrote them, so every bot is asked.
	hosts := slices.Collect(maps.Keys(v.left))
	f.Node.View(func(s *netcache.State) { hosts = slices.AppendSeq(hosts, maps.Keys(s.Bots)) })
	var mu sync.Mutex
	var asking errgroup.Group
	asking.SetLimit(searchesAtOnce)
	for _, addr := range hosts {
		asking.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, searchTimeout)
			defer cancel()
			lines, err := roles.Query(ctx, f.Node, addr, askHost, q)
			mu.Lock()
			defer mu.Unlock()
			if found.Lines = irclog.Latest(append(found.Lines, lines...), q.Limit); err != nil {
				found.Unsearched = append(found.Unsearched, fmt.Sprintf("%s was not searched: %v", addr, err))
			}
			return nil
		})
	}
	err := asking.Wait()
	slices.Sort(found.Unsearched)
	return found, err
}

func (f *Fleet) hasStore() bool {
	_, err := os.Stat(f.path(storeFile))
	return err == nil
}

func (f *Fleet) searchHost(ctx context.Context, q irclog.Query) ([]irclog.Entry, error) {
	if err := q.Validate(); err != nil || !f.hasStore() {
		return nil, err
	}
	store, err := f.openStore()
	if err != nil {
		return nil, err
	}
	return store.Search(ctx, q)
}
