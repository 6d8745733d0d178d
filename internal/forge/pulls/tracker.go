package pulls

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// sweepSize is how many unchanged pull requests each poll reads again, in rotation.
// Edited and deleted comments and lost permissions show nowhere else.
const sweepSize = 2

// A tracker holds the latest reading of each open pull request, and knows which need another.
type tracker struct {
	env
	admission admission

	readings map[int]reading
	readFrom map[int]forge.Pull // each pull request as it was listed when it was read
	stale    map[int]bool       // to be read at the next poll
	swept    int                // the last one that the rotation came to
}

func newTracker(e env) *tracker {
	return &tracker{
		env:       e,
		admission: admission{env: e, people: newPermissions(e)},
		readings:  map[int]reading{},
		readFrom:  map[int]forge.Pull{},
		stale:     map[int]bool{},
	}
}

func (t *tracker) startPoll(hinted map[int]bool) {
	maps.Copy(t.stale, hinted)
	t.admission.people.forgetWriters()
}

func (t *tracker) numbers() []int { return slices.Sorted(maps.Keys(t.readings)) }

// readAll reads the comments of the pull requests that have changed, and of a few others.
func (t *tracker) readAll(ctx context.Context, pulls []forge.Pull) (trouble, err error) {
	t.sweep(pulls)
	open := map[int]bool{}
	for _, pr := range pulls {
		open[pr.Number] = true
		changed := t.readFrom[pr.Number] != pr
		if !changed && !t.stale[pr.Number] {
			continue
		}
		_, known := t.readings[pr.Number]
		switch err := t.read(ctx, pr); {
		case err == nil:
			// Times are in whole seconds, so a second comment may have left no trace.
			t.stale[pr.Number] = changed && known
		case forge.Transient(err):
			return nil, err
		default:
			trouble = cmp.Or(trouble, fmt.Errorf("PR %d: %w", pr.Number, err))
			t.readFrom[pr.Number], t.stale[pr.Number] = pr, false // the sweep comes back to it
		}
	}
	maps.DeleteFunc(t.readings, func(number int, _ reading) bool { return !open[number] })
	maps.DeleteFunc(t.readFrom, func(number int, _ forge.Pull) bool { return !open[number] })
	maps.DeleteFunc(t.stale, func(number int, stale bool) bool { return !stale || !open[number] })
	return trouble, nil
}

// sweep marks the next few in the rotation as stale.
func (t *tracker) sweep(pulls []forge.Pull) {
	start, _ := slices.BinarySearchFunc(pulls, t.swept+1, func(pr forge.Pull, n int) int { return pr.Number - n })
	for i := range min(sweepSize, len(pulls)) {
		t.swept = pulls[(start+i)%len(pulls)].Number
		t.stale[t.swept] = true
	}
}

func (t *tracker) read(ctx context.Context, pr forge.Pull) error {
	last, known := t.readings[pr.Number]
	if !known {
		t.office.View(func(s *netcache.State) { last.thread, _ = threads.get(s, pr.Number) })
	}
	r, err := t.admission.read(ctx, pr, last.thread)
	if err == nil {
		t.readings[pr.Number], t.readFrom[pr.Number] = r, pr
	}
	return err
}

func (t *tracker) reread(ctx context.Context, number int) error {
	return t.read(ctx, t.readFrom[number])
}

// findings returns the cache's row for each pull request, and the changes to the threads' records.
func (t *tracker) findings(s *netcache.State, pulls []forge.Pull) (rows []netcache.Pull, records netcache.Changes) {
	for _, pr := range pulls {
		r, read := t.readings[pr.Number]
		switch old := s.Pulls[pr.Number]; {
		case read && r.Head == pr.Head:
			rows = append(rows, r.Pull)
			records = append(records, threads.put(pr.Number, &r.thread))
		case old != nil && old.Head == pr.Head:
			rows = append(rows, *old)
		default: // it could not be read, so it waits
			rows = append(rows, unadmitted(pr))
		}
	}
	for _, number := range threads.numbers(s) {
		if _, open := t.readFrom[number]; !open {
			records = append(records, threads.put(number, nil))
		}
	}
	return rows, records
}

// carryOutCommands obeys the new commands. Each is marked as handled in the change that carries
// it out, so none is obeyed twice.
func (t *tracker) carryOutCommands() error {
	for _, number := range t.numbers() {
		r := t.readings[number]
		for _, req := range r.requests {
			next, err := req.carryOut(t.office, number, r.thread)
			if err != nil {
				return fmt.Errorf("carrying out a command on PR %d: %w", number, err)
			}
			t.log.Info("a command on GitHub", "pr", number, "command", req.verb, "by", req.by.Login)
			r.thread, r.requests = next, r.requests[1:]
			t.readings[number] = r
		}
	}
	return nil
}

// setRuling commits what became of a merge vote, or what it waits for.
func (t *tracker) setRuling(number int, ruling, waits string) error {
	r := t.readings[number]
	r.thread.Ruling, r.thread.Waits = ruling, waits
	t.readings[number] = r
	return t.office.Commit(threads.put(number, &r.thread))
}
