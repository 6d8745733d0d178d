package channels

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/netcache"
)

// The opaque records: where the channels are, and each bot's complaint about one.
const (
	listRecord      = "bwaadcast/issues"
	complaintRecord = "bwaadcast/unwritable"
)

// A place is the issue that a channel is on.
type place struct {
	Issue    int `json:"issue"`
	Previous int `json:"previous,omitempty"`
}

type places map[bwaadcast.Channel]place

func placesIn(s *netcache.State) places {
	list := places{}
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
	GitHub *github.Client
	Node   Node
	Health *health.Board

	refused sync.Map // the numbers of the issues that have taken no more posts
}

// candidates lists the issues on which a channel is or lately was, the current one first.
func (t *Issues) candidates(c bwaadcast.Channel) []int {
	var p place
	t.Node.View(func(s *netcache.State) { p = placesIn(s)[c] })
	own := t.Config.Bwaadcast.Issues[string(c)]
	_, refused := t.refused.Load(own)
	list := []int{own, p.Issue, p.Previous}
	if own != 0 && (refused || own == p.Previous) && p.Issue != 0 {
		list = []int{p.Issue, p.Previous, own}
	}
	return slices.Compact(slices.DeleteFunc(list, func(n int) bool { return n == 0 }))
}

func priority(batch bwaadcast.Batch) github.Priority {
	clerk := slices.ContainsFunc(batch.Posts, func(p bwaadcast.Post) bool { return p.Role == netcache.Clerk })
	switch batch.Channel {
	case bwaadcast.Trials:
		return github.Urgent
	case bwaadcast.Symptoms, bwaadcast.Dispatch:
		return github.Normal
	default:
		if batch.Channel == bwaadcast.Netinit && clerk { // others find the clerk by it
			return github.Urgent
		}
		return github.Bulk
	}
}

// Delay implements bwaadcast.Transport.
func (t *Issues) Delay(batch bwaadcast.Batch) time.Duration {
	if len(t.candidates(batch.Channel)) == 0 {
		return time.Hour // Watch wakes the outbox when the clerk names an issue
	}
	p := priority(batch)
	wait := t.GitHub.Budget.Delay(p)
	if p == github.Bulk {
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
	body, err := Format(batch)
	if err != nil {
		return err
	}
	if err := t.GitHub.Budget.Spend(ctx, priority(batch)); err != nil {
		return err
	}
	owner, name := t.GitHub.Repo()
	_, _, err = t.GitHub.API.Issues.CreateComment(ctx, owner, name, issues[0], &gh.IssueComment{Body: &body})
	if err = github.Explain(err, fmt.Sprintf("posting to issue %d", issues[0]), "Issues: write"); github.Unwritable(err) {
		t.refused.Store(issues[0], true)
		_ = t.Node.SetRecord(ctx, complaintRecord, complaint{issues[0], time.Now().UTC()}) // the next try complains again
	}
	return err
}

// arrived reports whether an earlier try got through, and only its reply was lost.
func (t *Issues) arrived(ctx context.Context, batch bwaadcast.Batch, issues []int) (bool, error) {
	since := batch.Tried.Add(-15 * time.Minute).UTC() // this host's clock may run ahead of GitHub's
	for _, issue := range issues {
		comments, err := t.GitHub.Comments(ctx, issue, gh.IssueListCommentsOptions{Since: &since})
		if err != nil && !github.Unwritable(err) {
			return false, err
		}
		for _, c := range comments {
			if found, ok := Parse(c.GetBody()); ok && found.ID == batch.ID {
				return true, nil
			}
		}
	}
	return false, nil
}

// own reports whether login is one of the accounts.
func own(accounts []string, login string) bool {
	return login != "" && slices.ContainsFunc(accounts, func(a string) bool { return strings.EqualFold(a, login) })
}
