package pulls

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// A reporter makes the forge say what the network cache says. It compares the two and makes
// the most urgent write, so a state that passes quickly costs none.
type reporter struct {
	env
	agenda agenda
	failed map[string]*failing // by write.what
}

func newReporter(e env) *reporter {
	return &reporter{env: e, agenda: agenda{publisher: publisher{e}}, failed: map[string]*failing{}}
}

// A delay keeps one write that fails from holding up the others.
type delay struct {
	retry.Backoff
	until time.Time
}

// maxInvalid is how often a write is called invalid before it is given up, which takes some minutes.
// GitHub also says so in passing, of a commit that it has only just received.
const maxInvalid = 10

// A failing is the record of a write that has not gone through.
type failing struct {
	delay
	invalid int
}

// A write is one thing that the forge has yet to be told.
type write struct {
	what     string // no two have the same
	pull     int    // the pull request that it is about, or 0
	priority forge.Priority
	do       func(context.Context) error // nil if only the record changes
	record   func() netcache.Change      // is called after do
	once     bool                        // it is given up if its thread is locked or gone
	status   bool                        // it is given up if its commit takes no more statuses
}

func fixed(change netcache.Change) func() netcache.Change {
	return func() netcache.Change { return change }
}

func (r *reporter) run(ctx context.Context) {
	for retry.Sleep(ctx, 10*time.Millisecond) { // a burst of changes is looked at once
		var due []write
		changed := r.office.View(func(s *netcache.State) { due = r.agenda.update(s) })
		maps.DeleteFunc(r.failed, func(key string, _ *failing) bool {
			return !slices.ContainsFunc(due, func(w write) bool { return w.what == key })
		})
		if len(r.failed) == 0 {
			r.health.Clear("report")
		}
		next, wait := r.choose(due)
		if wait <= 0 {
			r.office.View(func(s *netcache.State) { r.agenda.begin(s, next) })
			r.send(ctx, next)
			continue
		}
		select {
		case <-changed:
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
}

// choose returns the first write that may be made now, or else how long to wait.
func (r *reporter) choose(due []write) (write, time.Duration) {
	least := time.Hour
	delays := map[forge.Priority]time.Duration{}
	for _, w := range due {
		if _, asked := delays[w.priority]; !asked {
			delays[w.priority] = min(r.forge.Delay(w.priority), time.Minute)
		}
		wait := delays[w.priority]
		if w.do == nil {
			wait = 0
		}
		if s := r.failed[w.what]; s != nil {
			wait = max(wait, time.Until(s.until))
		}
		if wait <= 0 {
			return w, 0
		}
		least = min(least, wait)
	}
	return write{}, least
}

func (r *reporter) send(ctx context.Context, w write) {
	var err error
	if w.do != nil {
		err = w.do(ctx)
	}
	backoff := retry.Backoff{Min: time.Second, Max: 30 * time.Minute}
	s := cmp.Or(r.failed[w.what], &failing{delay: delay{Backoff: backoff}})
	if errors.Is(err, forge.ErrInvalid) {
		s.invalid++
	}
	if s.invalid >= maxInvalid || w.once && forge.Unwritable(err) || w.status && errors.Is(err, forge.ErrLocked) {
		r.log.Warn("the forge refuses a report for good", "report", w.what, "reason", err)
		err = nil
	}
	if err == nil {
		err = r.office.Commit(w.record())
	}
	if err == nil || ctx.Err() != nil {
		delete(r.failed, w.what)
		return
	}
	s.until = time.Now().Add(s.Next())
	r.failed[w.what] = s
	r.health.Warn("report", "cannot report to %s: %v", r.cfg.ForgeName(), err)
	if forge.Transient(err) { // the other writes would fare no better
		s.Max = 2 * time.Minute
		retry.Sleep(ctx, time.Until(s.until))
	}
}
