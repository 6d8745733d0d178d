package channels

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// complaintRecord is each bot's opaque record of a complaint.
const complaintRecord = "bwaadcast/unwritable"

// A complaint asks the clerk to look at an issue that refused a post.
type complaint struct {
	Issue int       `json:"issue"`
	At    time.Time `json:"at"`
}

// A Node is the node whose channels these are.
type Node interface {
	Addr() netcache.Addr
	View(func(*netcache.State)) <-chan struct{}
	Commit(netcache.Change) error
	SetRecord(ctx context.Context, name string, value any) error
	Introduce()
}

// Issues is a bwaadcast.Transport.
type Issues struct {
	Config    *config.Config
	GitHub    forge.Issues
	OtherRepo forge.Issues // for Config.ChannelsRepo, if there is one
	Node      Node
	Health    *health.Board
	// Only bwaadcast.quiet needs these.
	Key   ed25519.PrivateKey
	Notes *netcache.Cache

	refused  sync.Map                         // the numbers of the issues that have taken no more posts
	comments map[bwaadcast.Channel]ownComment // only the outbox's goroutine uses it
}

// A route is how a channel's posts travel now.
type route struct {
	site   site
	issues []int // on which the channel is or lately was, the current one first
	quiet  bool
	user   string // the node's account, while it is listed
}

func (t *Issues) route(c bwaadcast.Channel) (r route) {
	var p location
	t.Node.View(func(s *netcache.State) {
		r.site = t.currentSite(s)
		p, r.quiet, r.user = r.site.locationsIn(s)[c], t.quiet(s), t.listedUser(s)
	})
	own := r.site.configured(c)
	_, refused := t.refused.Load(own)
	list := []int{own, p.Issue, p.Previous}
	if own != 0 && (refused || own == p.Previous) && p.Issue != 0 {
		list = []int{p.Issue, p.Previous, own}
	}
	r.issues = slices.Compact(slices.DeleteFunc(list, func(n int) bool { return n == 0 }))
	return r
}

func (t *Issues) quiet(s *netcache.State) bool {
	return t.Config.Bwaadcast.Quiet && len(oldNodes(s)) == 0
}

func (t *Issues) listedUser(s *netcache.State) string {
	if self := s.Bots[t.Node.Addr()]; self != nil {
		return self.User
	}
	return ""
}

func priority(batch bwaadcast.Batch) forge.Priority {
	if len(batch.Posts) == 0 {
		return forge.Bulk
	}
	clerk := slices.ContainsFunc(batch.Posts, func(p bwaadcast.Post) bool { return p.Role == netcache.Clerk })
	switch batch.Channel {
	case bwaadcast.Trials:
		return forge.Urgent
	case bwaadcast.Symptoms, bwaadcast.Dispatch:
		return forge.Normal
	default:
		if batch.Channel == bwaadcast.Netinit && clerk { // others find the clerk by it
			return forge.Urgent
		}
		return forge.Bulk
	}
}

// Delay implements bwaadcast.Transport.
func (t *Issues) Delay(batch bwaadcast.Batch) time.Duration {
	if len(t.route(batch.Channel).issues) == 0 {
		return time.Hour // Watch wakes the outbox when the clerk names an issue
	}
	p := priority(batch)
	wait := t.GitHub.Delay(p)
	if p == forge.Bulk && len(batch.Posts) > 0 {
		// Lingering folds more into one comment, and leaves the next write to TRIALS.
		wait = max(wait, time.Until(batch.Posts[0].At.Add(2*t.Config.GitHub.Writes.Gap)))
	}
	return min(wait, time.Minute) // its share may have grown by then
}

// Watch calls wake whenever a route may have changed, and warns while the config cannot be followed, until ctx ends.
func (t *Issues) Watch(ctx context.Context, wake func()) {
	defer t.Health.Clear("channels-config")
	type facts struct {
		list, otherList, user string
		quiet                 bool
	}
	var last facts
	for {
		var now facts
		var unmet string
		changed := t.Node.View(func(s *netcache.State) {
			now = facts{
				string(s.Record("", listRecord)), string(s.Record("", otherListRecord)), t.listedUser(s), t.quiet(s),
			}
			unmet = t.unmet(s)
		})
		if unmet == "" {
			t.Health.Clear("channels-config")
		} else {
			t.Health.Warn("channels-config", "%s", unmet)
		}
		if now != last {
			last = now
			wake()
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}

// Send implements bwaadcast.Transport.
func (t *Issues) Send(ctx context.Context, batch bwaadcast.Batch) (err error) {
	r := t.route(batch.Channel)
	switch {
	case len(batch.Posts) == 0 && (!r.quiet || r.user == "" || len(r.issues) == 0):
		return nil // things have changed since Unprepared
	case len(r.issues) == 0:
		return fmt.Errorf("the clerk has not yet opened an issue for the channel %s", batch.Channel)
	case len(batch.Posts) > 0:
		r.user = cmp.Or(r.user, batch.Posts[len(batch.Posts)-1].User)
	}
	if !batch.Tried.IsZero() {
		if arrived, err := r.arrived(ctx, batch); arrived || err != nil {
			return err
		}
	}
	if r.quiet {
		err = t.sendQuietly(ctx, r, batch)
	} else {
		err = r.site.post(ctx, r.issues[0], batch)
	}
	if forge.Unwritable(err) {
		t.refused.Store(r.issues[0], true)
	}
	if forge.Unwritable(err) || r.quiet && errors.Is(err, forge.ErrForbidden) { // an edit's refusal may not name a lock
		// If this is lost, the next try complains again.
		_ = t.Node.SetRecord(ctx, complaintRecord, complaint{r.issues[0], time.Now().UTC()})
	}
	if errors.Is(err, forge.ErrGone) {
		return fmt.Errorf("%w; if %s has its issues turned off, turn them on or set bwaadcast.repo", err, r.site.name())
	}
	return err
}

// arrived reports whether an earlier try got through, and only its reply was lost.
func (r route) arrived(ctx context.Context, batch bwaadcast.Batch) (bool, error) {
	since := batch.Tried.Add(-15 * time.Minute).UTC() // this host's clock may run ahead of GitHub's
	for i, issue := range r.issues {
		comments, err := r.site.Comments(ctx, issue, since)
		if err != nil && !forge.Unwritable(err) {
			return false, err
		}
		for _, c := range comments {
			if _, signed := parseSigned(c.Body); signed && r.quiet && i == 0 {
				continue // the edit is made again, or the next one would leave the batch out
			}
			if found, ok := Parse(c.Body); ok && found.ID == batch.ID {
				return true, nil
			}
		}
	}
	return false, nil
}
