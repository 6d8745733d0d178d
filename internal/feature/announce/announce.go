// Package announce tells the world outside GitHub of verdicts and merges.
package announce

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/forge/pulls"
	"github.com/bwaa-net/bwaa/netcache"
)

// staleAfter is the age at which news is no longer worth telling.
const staleAfter = time.Hour

// An Event is one piece of news. Its text holds numbers and commits only: a title or a
// reason is somebody else's words, and could mention or link anything.
type Event struct {
	ID   string
	At   time.Time
	Text string
}

// A Service publishes events. An event that is sent again must not appear twice.
type Service interface {
	Name() string
	Publish(context.Context, Event) error
}

// ErrRejected is wrapped by the error for an event that a service will never take.
var ErrRejected = errors.New("rejected")

// A LaterError is a rate limit.
type LaterError struct{ Wait time.Duration }

func (e *LaterError) Error() string { return "its rate limit is used up" }

// Events lists the verdicts and merges after a time, oldest first.
func Events(s *netcache.State, repo string, after time.Time) (list []Event) {
	for _, t := range s.Trials {
		if t.Home && (t.State.Good() || t.State.Bad()) && t.Finished.After(after) {
			list = append(list, Event{t.ID + "-" + string(t.State), t.Finished,
				fmt.Sprintf("%s: the trial of %s at %s on %s ended: %s.", repo, t.Ref().Name(),
					t.PRHead.Short(), t.From.Short(), t.State)})
		}
	}
	for _, m := range pulls.Merges(s) {
		if m.At.After(after) {
			text := fmt.Sprintf("%s: PR %d is merged.", repo, m.PR)
			list = append(list, Event{fmt.Sprint(repo, "-merge-", m.PR), m.At, text})
		}
	}
	slices.SortFunc(list, func(a, b Event) int { return cmp.Or(a.At.Compare(b.At), cmp.Compare(a.ID, b.ID)) })
	return list
}

// A cursor is how far a service has been told. It is in the network cache, so that the
// next clerk goes on from there.
type cursor struct {
	At   time.Time `json:"at"`
	Told []string  `json:"told,omitempty"` // the events of that very moment
}

// Run is the clerk's duty to keep one service told, from the first time that it runs on.
func Run(ctx context.Context, office pulls.Office, repo string, service Service, board *health.Board) {
	record := "announce/" + service.Name()
	defer board.Clear(record)
	backoff := retry.Backoff{Min: time.Second, Max: 10 * time.Minute}
	for retry.Sleep(ctx, 10*time.Millisecond) {
		var at cursor
		var news []Event
		changed := office.View(func(s *netcache.State) {
			if json.Unmarshal(s.Record("", record), &at) == nil {
				news = slices.DeleteFunc(Events(s, repo, at.At.Add(-1)), func(e Event) bool {
					return slices.Contains(at.Told, e.ID) || time.Since(e.At) > staleAfter
				})
			}
		})
		var err error
		switch {
		case at.At.IsZero():
			at.At = time.Now().UTC()
		case len(news) == 0:
			retry.Await(ctx, changed)
			continue
		default:
			err = service.Publish(ctx, news[0])
			if !news[0].At.Equal(at.At) {
				at = cursor{At: news[0].At}
			}
			at.Told = append(at.Told, news[0].ID)
		}
		if ctx.Err() == nil {
			board.Set(record, "cannot announce on "+service.Name(), err)
		}
		if err == nil || errors.Is(err, ErrRejected) {
			text, _ := json.Marshal(at) // plain data
			err = office.Commit(netcache.SetRecord{Name: record, Value: text})
		}
		if later, limited := errors.AsType[*LaterError](err); limited {
			retry.Sleep(ctx, max(later.Wait, backoff.Next()))
		} else if err != nil {
			backoff.Wait(ctx)
		} else {
			backoff.Reset()
		}
	}
}
