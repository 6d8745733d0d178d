package member

import (
	"sync"

	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// Rise marks the node as on its way to the office, until it gets there or fall is called.
func (m *Member) Rise() (fall func()) {
	m.update(func(s *Standing) { s.Rising = true })
	return func() { m.update(func(s *Standing) { s.Rising = false }) }
}

// TakeOffice makes the node the clerk, until leave is called.
func (m *Member) TakeOffice(change netcache.TakeOffice) (leave func(), _ error) {
	if err := m.Cache.Commit(change, m.PrivateKey, m.Replicate); err != nil {
		return nil, err
	}
	m.update(func(s *Standing) { s.Office, s.Joined, s.Rising = true, true, false })
	return sync.OnceFunc(func() {
		m.update(func(s *Standing) { s.Office, s.Joined = false, false })
	}), nil
}

// Commit makes a change to the network. Only the clerk can.
func (m *Member) Commit(change netcache.Change) error {
	if err := m.NeedOffice(); err != nil {
		return err
	}
	return m.Cache.Commit(change, m.PrivateKey, m.Replicate)
}

// NeedOffice returns an error unless the node is the clerk. The error says who is, if it knows.
func (m *Member) NeedOffice() error {
	own := m.Standing()
	switch {
	case own.Office:
		return nil
	case own.Clerk.Addr == "" || own.Clerk.Addr == m.Addr:
		return peer.Errorf(peer.NotClerk, "%s does not hold the clerk's office now", m.Addr)
	}
	err := peer.Errorf(peer.NotClerk, "%s is not the clerk; %s is", m.Addr, own.Clerk.Addr)
	err.Clerk = &own.Clerk
	return err
}
