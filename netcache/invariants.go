package netcache

import "fmt"

// Check reports the first of the protocol's invariants that the snapshot breaks.
// It reads only the rows, so it does not share a mistake with the code that
// keeps them.
func (s Snapshot) Check() error {
	type seat struct {
		head Head
		rank int // 0 is the dispatcher's
	}
	seats := map[seat]Addr{}
	clerks := 0
	for addr, b := range s.Bots {
		switch {
		case b == nil || b.Addr != addr:
			return fmt.Errorf("the row of %s is not its own", addr)
		case b.Role == Tester && b.Rank < 1, b.Role != Tester && (b.Rank != 0 || !b.Role.Dispatches()):
			return fmt.Errorf("%s has role %s and rank %d", addr, b.Role, b.Rank)
		case b.Role == Clerk && (s.Network == nil || s.Network.Clerk != addr):
			return fmt.Errorf("%s is a clerk without the office", addr)
		case b.Role == Clerk:
			clerks++
		}
		if other, taken := seats[seat{b.Head, b.Rank}]; taken {
			return fmt.Errorf("%s and %s are both %s of %s", addr, other, b.Title(), b.Head.Short())
		}
		seats[seat{b.Head, b.Rank}] = addr
	}
	if len(s.Bots) > 0 && clerks != 1 {
		return fmt.Errorf("the network has %d clerks", clerks)
	}
	for _, t := range s.Trials {
		if job := s.Jobs[t.Tester]; t.State == Running && (job == nil || job.Trial != t.ID) {
			return fmt.Errorf("trial %s runs, but is not the job of %s", t.ID, t.Tester)
		}
	}
	return nil
}
