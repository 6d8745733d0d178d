package door

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/netcache"
)

// keptReleases bounds the releases whose traffic is shown, and so the values of a metric's label.
const keptReleases = 8

// bounds are the upper ends of the latency's buckets, in seconds. One more holds the rest.
var bounds = [...]float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10}

// traffic holds the counts of the latest releases.
type traffic struct {
	mu       sync.Mutex
	releases []*stats // oldest first
}

// stats count the answers of one release.
type stats struct {
	head    netcache.Head
	open    atomic.Int64
	errors  atomic.Uint64
	total   atomic.Int64 // of the latencies
	buckets [len(bounds) + 1]atomic.Uint64
}

// of returns a release's stats, which are then the newest.
func (t *traffic) of(head netcache.Head) *stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := &stats{head: head}
	if i := slices.IndexFunc(t.releases, func(s *stats) bool { return s.head == head }); i >= 0 {
		s = t.releases[i]
		t.releases = slices.Delete(t.releases, i, i+1)
	}
	t.releases = append(t.releases[max(0, len(t.releases)+1-keptReleases):], s)
	return s
}

func (t *traffic) list() []api.Traffic {
	t.mu.Lock()
	defer t.mu.Unlock()
	list := make([]api.Traffic, len(t.releases))
	for i, s := range t.releases {
		list[i] = s.read()
	}
	return list
}

func (s *stats) add(latency time.Duration, failed bool) {
	bucket, _ := slices.BinarySearch(bounds[:], latency.Seconds())
	s.buckets[bucket].Add(1)
	s.total.Add(int64(latency))
	if failed {
		s.errors.Add(1)
	}
}

func (s *stats) read() api.Traffic {
	t := api.Traffic{
		Head: s.head, Open: int(s.open.Load()), Errors: s.errors.Load(),
		Seconds: time.Duration(s.total.Load()).Seconds(), Within: map[float64]uint64{},
	}
	for i := range s.buckets {
		if t.Requests += s.buckets[i].Load(); i < len(bounds) {
			t.Within[bounds[i]] = t.Requests
		}
	}
	t.Median, t.P99 = quantile(t, 0.5), quantile(t, 0.99)
	return t
}

// quantile supposes that the latencies in a bucket are spread evenly, as Prometheus does.
func quantile(t api.Traffic, q float64) netcache.Duration {
	rank, low, below := q*float64(t.Requests), 0.0, 0.0
	for _, high := range bounds {
		within := float64(t.Within[high])
		if within >= rank {
			low += (high - low) * (rank - below) / max(1, within-below)
			break
		}
		low, below = high, within
	}
	return netcache.Duration(time.Duration(low * float64(time.Second)).Round(10 * time.Microsecond))
}
