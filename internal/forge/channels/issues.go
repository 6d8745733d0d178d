package channels

import (
	"context"
	"encoding/json"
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

// The opaque records: where the channels are, and each bot's complaint about one.
const (
	listRecord      = "bwaadcast/issues"
	complaintRecord = "bwaadcast/unwritable"
)

// A location is the issue that a channel is on.
type location struct {
	Issue    int `json:"issue"`
	Previous int `json:"previous,omitempty"`
}

type locations map[bwaadcast.Channel]location

func locationsIn(s *netcache.State) locations {
	list := locations{}
	_ = json.Unmarshal(s.Record("", listRecord), &list) // there may be none yet
	return list
}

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
	Config *config.Config
	GitHub forge.Issues
	Node   Node
	Health *health.Board

	refused sync.Map // the numbers of the issues that have taken no more posts
}

// candidates lists the issues on which a channel is or lately was, the current one first.
func (t *Issues) candidates(c bwaadcast.Channel) []int {
	var p location
	t.Node.View(func(s *netcache.State) { p = locationsIn(s)[c] })
	own := t.Config.Bwaadcast.Issues[string(c)]
	_, refused := t.refused.Load(own)
	list := []int{own, p.Issue, p.Previous}
	if own != 0 && (refused || own == p.Previous) && p.Issue != 0 {
		list = []int{p.Issue, p.Previous, own}
	}
	return slices.Compact(slices.DeleteFunc(list, func(n int) bool { return n == 0 }))
}

func priority(batch bwaadcast.Batch) forge.Priority {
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
	if len(t.candidates(batch.Channel)) == 0 {
		return time.Hour // Watch wakes the outbox when the clerk names an issue
	}
	p := priority(batch)
	wait := t.GitHub.Delay(p)
	if p == forge.Bulk {
		// Lingering folds more into one comment, and leaves the next write to TRIALS.
		wait = max(wait, time.Until(batch.Posts[0].At.Add(2*t.Config.GitHub.Writes.Gap)))
	}
	return min(wait, time.Minute) // its share may have grown by then
}

// Watch calls wake whenever a channel has moved, until ctx ends.
func (t *Issues) Watch(ctx context.Context, wake func()) {
	for last := ""; ; {
		var now string
		changed := t.Node.View(func(s *netcache.State) { now = string(s.Record("", listRecord)) })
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
func (t *Issues) Send(ctx context.Context, batch bwaadcast.Batch) error {
	issues := t.candidates(batch.Channel)
	if len(issues) == 0 {
		return fmt.Errorf("the clerk has named no issue for %s", batch.Channel)
	}
	if !batch.Tried.IsZero() {
		if arrived, err := t.arrived(ctx, batch, issues); arrived || err != nil {
			return err
		}
	}
	err := t.post(ctx, issues[0], batch)
	if forge.Unwritable(err) {
		t.refused.Store(issues[0], true)
		// If this is lost, the next try complains again.
		_ = t.Node.SetRecord(ctx, complaintRecord, complaint{issues[0], time.Now().UTC()})
	}
	return err
}

func (t *Issues) post(ctx context.Context, issue int, batch bwaadcast.Batch) error {
	body, err := Format(batch)
	if err != nil {
		return fmt.Errorf("writing a post: %w", err)
	}
	_, err = t.GitHub.CommentOnIssue(ctx, priority(batch), issue, body)
	return err
}

// arrived reports whether an earlier try got through, and only its reply was lost.
func (t *Issues) arrived(ctx context.Context, batch bwaadcast.Batch, issues []int) (bool, error) {
	since := batch.Tried.Add(-15 * time.Minute).UTC() // this host's clock may run ahead of GitHub's
	for _, issue := range issues {
		comments, err := t.GitHub.Comments(ctx, issue, since)
		if err != nil && !forge.Unwritable(err) {
			return false, err
		}
		for _, c := range comments {
			if found, ok := Parse(c.Body); ok && found.ID == batch.ID {
				return true, nil
			}
		}
	}
	return false, nil
}
