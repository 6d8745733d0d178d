package roles

import (
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	keptBehaviors    = 1000
	keptInteractions = 20
)

type journal struct {
	mu           sync.Mutex
	behaviors    []api.Behavior
	interactions []api.Interaction
}

func (j *journal) addBehavior(name string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.behaviors = append(j.behaviors[max(0, len(j.behaviors)+1-keptBehaviors):], api.Behavior{At: time.Now().UTC(), Name: name})
}

func (j *journal) addInteraction(peer netcache.Addr, what string, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.interactions = append(j.interactions[max(0, len(j.interactions)+1-keptInteractions):], api.Interaction{At: time.Now().UTC(), Peer: peer, What: what, OK: err == nil})
}

// Self is a node's account of itself.
type Self struct {
	Addr         netcache.Addr
	Head         netcache.Head
	Role         netcache.Role
	Rank         int // 0 except for testers
	User         string
	Sloth        time.Duration
	Healthy      bool // the bot is
	Behaviors    []api.Behavior
	Interactions []api.Interaction
}

// Self describes the node as it is now.
func (n *Node) Self() Self {
	v := n.look(nil)
	s := Self{Addr: n.addr, Head: v.host.Head, Role: v.role(), User: v.user, Healthy: v.host.Healthy}
	s.Sloth, _ = n.opts.Sloth.Get()
	switch {
	case v.self == nil || v.self.Head != s.Head && s.Role != netcache.Clerk:
		s.Role = netcache.New // it has moved, and has yet to rejoin
	case s.Role == netcache.Tester:
		s.Rank = v.self.Rank
	}
	n.journal.mu.Lock()
	defer n.journal.mu.Unlock()
	s.Behaviors = append([]api.Behavior{}, n.journal.behaviors...)
	s.Interactions = append([]api.Interaction{}, n.journal.interactions...)
	return s
}
