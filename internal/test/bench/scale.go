package main

import (
	"crypto/ed25519"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

// scale measures what a change costs the clerk's own cache, with 100 and 1,000 bots in one
// class: deciding, signing, writing to disk and handing the update to a follower.
func (b *bench) scale() {
	small, large := b.changeCost(100), b.changeCost(1000)
	b.show(figure{
		"The clerk's time for 100 joins and leaves, at 1,000 simulated bots", "ms", large,
		small, "at 100 bots", "twice that", 2 * small,
	})
}

func (b *bench) changeCost(size int) float64 {
	cache := must(netcache.Open(filepath.Join(b.dir, fmt.Sprint("cache-", size))))
	defer cache.Close()
	key, head := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), netcache.Head(strings.Repeat("a", 40))
	bot := func(i int) netcache.Bot {
		return netcache.Bot{
			Addr: netcache.Addr(fmt.Sprint("127.0.0.1:", 1000+i)),
			Key:  netcache.Key(fmt.Sprintf("%043d", i)), User: "acme",
			Release: netcache.Release{Head: head, Home: head}, Status: netcache.Status{Tests: true, Healthy: true},
		}
	}
	commit := func(change netcache.Change) {
		var before netcache.Version
		cache.View(func(s *netcache.State) { before = s.Version })
		check(cache.Commit(change, key, nil))
		cache.News(before)
	}
	commit(netcache.TakeOffice{Bot: bot(0)})
	commit(netcache.Survey{
		Base: netcache.Base{Branch: "main", Tip: head, Tree: head}, Lineage: map[netcache.Head]int{head: 0},
	})
	for i := 1; i < size; i++ {
		commit(netcache.CheckIn{Bot: bot(i)})
	}
	return b.median(func() time.Duration {
		start, planned := time.Now(), time.Time{}
		for i := range 50 {
			commit(netcache.CheckIn{Bot: bot(size + i)})
			commit(netcache.Gone{Addr: bot(size + i).Addr, By: bot(0).Addr})
			if time.Since(planned) > 5*time.Millisecond { // as often as a clerk plans in a burst
				commit(netcache.Plan{})
				planned = time.Now()
			}
		}
		return time.Since(start)
	})
}
