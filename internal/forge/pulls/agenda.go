package pulls

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/bwaa-net/bwaa/netcache"
)

// An agenda is the writes that are due. To work them out takes a look at every pull request, which it
// does not repeat when the only change is the record of its own last write.
type agenda struct {
	publisher publisher
	writes    []write
	view      *view // nil if the next look is to be a whole one
	version   netcache.Version

	made   int    // the pull request that was written to last, or 0
	report []byte // its record before that
}

// update returns the writes that are due in a state.
func (a *agenda) update(s *netcache.State) []write {
	next := a.version
	next.Seq++
	switch {
	case a.view != nil && s.Version == a.version && a.made == 0:
	case a.view != nil && s.Version == next && a.made != 0 && !bytes.Equal(reports.raw(s, a.made), a.report):
		a.view.State = s
		a.writes = slices.DeleteFunc(a.writes, func(w write) bool { return w.pull == a.made })
		a.writes = append(a.writes, a.publisher.dueOnPull(a.view, a.made)...)
		sortWrites(a.writes)
	default:
		a.view = viewOf(s)
		a.view.publicURL = a.publisher.cfg.PublicURL
		a.writes = a.publisher.due(a.view)
	}
	if a.version, a.made = s.Version, 0; len(a.writes) == 0 {
		a.view = nil // some words depend on the time
	}
	return a.writes
}

// begin is for a write that is about to be made.
func (a *agenda) begin(s *netcache.State, w write) {
	// The end of a pull request, and every write that is not about one, may bear on the others.
	if s.Pulls[w.pull] == nil || w.once {
		a.view = nil
	}
	a.made, a.report = w.pull, reports.raw(s, w.pull)
}

// sortWrites puts the statuses of verdicts first, and the rest by pull request.
func sortWrites(list []write) {
	slices.SortStableFunc(list, func(a, b write) int {
		return cmp.Or(cmp.Compare(a.priority, b.priority), cmp.Compare(a.pull, b.pull))
	})
}
