package host

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/host/evidence/judge"
	"github.com/bwaa-net/bwaa/internal/host/evidence/replay"
	"github.com/bwaa-net/bwaa/internal/host/evidence/sample"
	"github.com/bwaa-net/bwaa/internal/host/fault"
	"github.com/bwaa-net/bwaa/internal/host/runner"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	lookAtErrorsEvery = 500 * time.Millisecond
	// A suspicion is tested with so many requests, so far apart. If it is unfounded, the route is left
	// alone for a while.
	confirmations, confirmEvery = 200, 5 * time.Millisecond
	doubtAgainAfter             = 30 * time.Second
	// leastSuspicion is how many of users' requests must fail before the node looks for itself.
	leastSuspicion = 5
)

// An errorWatch notices when a release under watch fails its users on a route where the release before
// did not. Users' errors are only a reason to look: the node then sends, by itself, requests that the
// release before answered well. So nobody can cause a rollback by asking for what was already broken.
type errorWatch struct {
	host   *Host
	before atomic.Pointer[earlierTraffic]
	failed *suspect // what the host is rolling back for; guarded by its busy
}

// earlierTraffic is what the door knew when one release gave way to another.
type earlierTraffic struct {
	from, to netcache.Head
	counts   map[string]sample.Count
	already  map[string]sample.Count // of an earlier run of the new release
	good     []sample.Request
	cleared  map[string]time.Time // when each route was last found to work
}

// A suspect is a route's requests, and how the release before did on that route.
type suspect struct {
	requests []sample.Request
	before   sample.Count
}

// remember is for just before a switch. If the errors are excused, the new release's are not watched.
func (w *errorWatch) remember(from, to netcache.Head, excused bool) {
	front := w.host.kit.Load().Door
	switch {
	case front == nil || from == to:
	case excused:
		w.before.Store(nil)
	default:
		s := front.Sampler()
		w.before.Store(&earlierTraffic{from, to, s.Counts(from), s.Counts(to), s.Requests(), map[string]time.Time{}})
	}
}

func (w *errorWatch) run() {
	h := w.host
	for retry.Sleep(h.life, lookAtErrorsEvery) {
		before, r := w.before.Load(), h.store.Record()
		if before == nil || r.Live.Head != before.to || r.Broken != nil || !r.Live.Parked() && !r.Watch.Active() {
			continue
		}
		for route, now := range h.kit.Load().Door.Sampler().Counts(before.to) {
			now.Requests -= before.already[route].Requests
			now.Failed -= before.already[route].Failed
			was := before.counts[route]
			worse := now.Failed >= leastSuspicion && now.Failed*was.Requests > was.Failed*now.Requests
			if worse && time.Since(before.cleared[route]) > doubtAgainAfter {
				w.confirm(before, route)
				before.cleared[route] = time.Now()
			}
		}
	}
}

// confirm has the host leave the release if the route really fails.
func (w *errorWatch) confirm(before *earlierTraffic, route string) {
	h := w.host
	s := &suspect{before: before.counts[route]}
	named := slices.Clone(before.good)
	if h.nameRoutes(h.life, before.from, named) != nil {
		return
	}
	for i, r := range before.good {
		if r.Route == route {
			s.requests = append(s.requests, named[i])
		}
	}
	if len(s.requests) == 0 || h.begin(h.life) != nil {
		return
	}
	defer h.finish()
	bot := h.liveBot()
	if bot == nil || bot.Head != before.to || h.store.Record().Broken != nil {
		return
	}
	if err := w.ask(s, bot); err != nil && bot.Running() {
		w.failed = s
		h.watcher.botFailed(runner.Failure{Err: err, Lasted: bot.Age()})
	}
}

// ask returns an error if a bot fails the suspect's requests more than the release before did.
func (w *errorWatch) ask(s *suspect, bot *runner.Bot) error {
	requests := sampledRequests(s.requests)
	ctx, cancel := context.WithTimeout(w.host.life, time.Minute)
	defer cancel()
	failed, sent := replay.Failures(ctx, requests, bot.Port, confirmations, confirmEvery)
	if !judge.FailsMore(failed, sent, s.before.Failed, s.before.Requests, w.host.config().Trial.Tolerance.Errors) {
		return nil
	}
	return fault.Codef("%s: %d of %d requests failed; on the release before, %d of %d",
		requests[0].Route, failed, sent, s.before.Failed, s.before.Requests)
}

// askAgain returns an error if the release to which the host has gone back fails in the same way. The
// caller holds the host.
func (w *errorWatch) askAgain() error {
	s := w.failed
	w.failed = nil
	if bot := w.host.liveBot(); s != nil && bot != nil {
		return w.ask(s, bot)
	}
	return nil
}
