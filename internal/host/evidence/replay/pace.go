package replay

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/host/evidence/judge"
	"github.com/bwaa-net/bwaa/netcache"
)

// maxUnderWay bounds the requests at once, over all the routes.
const maxUnderWay = 64

// pace starts a request, or a pair of them, at each tick of the rate. It never makes up for lost ticks.
func (s *Session) pace(ctx context.Context, sides netcache.Pair[*Subject], zero time.Time, sending *sync.WaitGroup) {
	tick := time.NewTicker(time.Second / time.Duration(s.opts.Rate))
	defer tick.Stop()
	for {
		select {
		case due := <-tick.C:
			now := time.Now()
			s.mu.Lock()
			if sides.Candidate != nil {
				s.lateness = append(s.lateness, now.Sub(due))
			}
			if r := s.next(now); r != nil {
				a := asking{route: r, began: now, at: now.Sub(zero), limit: r.patience()}
				a.request, a.counts = r.take(now, s.opinion.Doubts[r.Name])
				sending.Go(func() { s.ask(ctx, sides, a) })
			}
			s.mu.Unlock()
		case <-ctx.Done():
			return
		}
	}
}

// next returns the route that has had the least, of those that can take a request.
func (s *Session) next(now time.Time) (next *route) {
	underWay := 0
	for _, r := range s.routes {
		underWay += len(r.underWay)
		if r.ready(now, s.opinion.Doubts[r.Name]) && (next == nil || r.spent < next.spent) {
			next = r
		}
	}
	if underWay >= maxUnderWay {
		return nil
	}
	return next
}

// An asking is one request to each side that is there.
type asking struct {
	route     *route
	request   *Request
	began     time.Time
	at, limit time.Duration
	counts    bool
}

// A reply is one side's part of that.
type reply struct {
	bot    *Subject
	side   *judge.Side
	answer judge.Answer
	fields []judge.Field
}

// ask sends to one side and then to the other, in random order, so that neither has the better turn.
func (s *Session) ask(ctx context.Context, sides netcache.Pair[*Subject], a asking) {
	r := a.route
	replies := []reply{{bot: sides.Baseline, side: &r.Baseline}, {bot: sides.Candidate, side: &r.Candidate}}
	replies = slices.DeleteFunc(replies, func(reply reply) bool { return reply.bot == nil })
	for _, i := range rand.Perm(len(replies)) {
		o := send(ctx, a.request, replies[i].bot.Port, a.limit)
		o.At = a.at
		replies[i].answer = o.Answer
		replies[i].fields = shapeOf(o, func(key string) bool { return s.opts.Blanker.String(key) != key })
		if replies[i].side == &r.Baseline && !o.Failed {
			s.mu.Lock()
			r.slowest = max(r.slowest, o.Took)
			s.mu.Unlock()
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	r.finish(a.began)
	for _, reply := range replies {
		r.note(reply.answer, reply.side == &r.Candidate)
	}
	if ctx.Err() != nil || !a.counts || r.limited {
		return
	}
	for _, reply := range replies {
		reply.side.Add(reply.answer, reply.fields)
	}
	if len(replies) == 2 && replies[0].answer.Failed && replies[1].answer.Failed {
		r.BothFailed++
	}
}
