package member

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bwaa-net/bwaa/internal/base/boltfile"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// Trust makes a node this one's clerk, across restarts.
func (m *Member) Trust(clerk peer.Target) error {
	m.trusting.Lock()
	defer m.trusting.Unlock()
	switch own := m.Standing(); {
	case own.Clerk == clerk:
		return nil
	case own.Office:
		return errors.New("this node holds the office itself")
	}
	if err := m.Cache.SetNote(clerkNote, clerk); err != nil {
		return fmt.Errorf("noting the clerk: %w", err)
	}
	m.update(func(s *Standing) { s.Clerk = clerk })
	return nil
}

// Absorb takes in news. Only the clerk is believed about a snapshot.
func (m *Member) Absorb(from peer.Target, news netcache.News) error {
	m.trusting.RLock()
	defer m.trusting.RUnlock()
	own := m.Standing()
	var err error
	if from == own.Clerk {
		err = m.Cache.Follow(news)
	} else {
		err = m.Cache.FollowRelayed(news.Updates, own.Clerk.Key)
	}
	if errors.Is(err, boltfile.ErrUnsaved) {
		m.Health.Warn("cache", "%v", err)
		return nil
	}
	if err == nil && len(news.Updates) > 0 {
		m.Health.Clear("cache")
	}
	return err
}

// Knows reports whether key is this node's, or has checked in from addr.
func (m *Member) Knows(addr netcache.Addr, key netcache.Key) (known bool) {
	m.Cache.View(func(s *netcache.State) { known = s.Knows(addr, key) })
	return known || key == m.Key
}

// Deputies lists the nodes that may hold the office, as far as their keys are known.
func (m *Member) Deputies() (list []peer.Target) {
	m.Cache.View(func(s *netcache.State) {
		for _, addr := range s.Network.Settings.Deputies {
			if b := s.Bots[addr]; b != nil {
				list = append(list, TargetOf(b))
			} else if f := s.Former[addr]; f != nil {
				list = append(list, TargetOf(&f.Bot))
			}
		}
	})
	return list
}

// Vouch reports whether a key is the clerk's or a deputy's.
func (m *Member) Vouch(key netcache.Key) bool {
	own := m.Standing()
	return key == own.Clerk.Key || slices.ContainsFunc(m.Deputies(), func(t peer.Target) bool { return t.Key == key })
}
