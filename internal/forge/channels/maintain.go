package channels

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

var purposes = map[bwaadcast.Channel]string{
	bwaadcast.Trials:   "Testers say here which pull request they are about to run, before any of its code does.",
	bwaadcast.Netinit:  "Bots say here that they have joined the network. New bots find the clerk by its post.",
	bwaadcast.Symptoms: "Bots say here what is wrong when a pull request leaves them running, but not well.",
	bwaadcast.Dispatch: "Dispatchers say here which tester they have sent a pull request to.",
	bwaadcast.Rank:     "Testers state their HEAD and rank here.",
	bwaadcast.Behavior: "Bots state every behavior that they perform here.",
}

// Keep is the clerk's duty to have an issue for each channel, and to move a channel
// whose issue is full, locked, closed or gone.
func (t *Issues) Keep(ctx context.Context) {
	defer t.Health.Clear("channels")
	backoff := retry.Backoff{Min: time.Second, Max: 5 * time.Minute}
	heard := map[netcache.Addr]string{}
	audit := time.NewTicker(time.Hour)
	defer audit.Stop()
	var kept string // the repository that the last repair was for
	for due, every := map[int]bool{}, true; ctx.Err() == nil; {
		var at site
		changed := t.Node.View(func(s *netcache.State) {
			at = t.dueSite(s)
			for addr := range s.Bots {
				var c complaint
				text := s.Record(addr, complaintRecord)
				if string(text) != heard[addr] && json.Unmarshal(text, &c) == nil {
					heard[addr], due[c.Issue] = string(text), true
				}
			}
		})
		if every = every || at.other != kept; every || len(due) > 0 {
			suspect := func(issue int) bool { return every || due[issue] }
			err := t.repair(ctx, at, suspect)
			if errors.Is(err, errIssuesOff) && at.other != t.Config.ChannelsRepo() {
				err = t.repair(ctx, t.configuredSite(), suspect) // the old nodes have no channels either way
			}
			if ctx.Err() == nil {
				t.Health.Set("channels", "cannot open the issues in which the nodes post", err)
			}
			if err != nil {
				backoff.Wait(ctx)
				continue
			}
			backoff.Reset()
			due, every, kept = map[int]bool{}, false, at.other
		}
		select {
		case <-changed:
		case <-audit.C:
			every = true
		case <-ctx.Done():
		}
	}
}

// repair gives an issue to each channel that has none, or whose suspect one is unusable.
func (t *Issues) repair(ctx context.Context, at site, suspect func(issue int) bool) error {
	var list locations
	var account string
	t.Node.View(func(s *netcache.State) { list, account = at.locationsIn(s), t.listedUser(s) })
	ownIssues := sync.OnceValues(func() ([]forge.Issue, error) {
		if account == "" {
			return nil, nil
		}
		return at.IssuesBy(ctx, account)
	})
	for _, c := range bwaadcast.Channels() {
		current := list[c].Issue
		if current != 0 && !suspect(current) {
			continue
		}
		issue, err := at.issueFor(ctx, c, current, ownIssues)
		if err != nil {
			return err
		}
		if issue != current {
			list[c] = location{Issue: issue, Previous: current}
			if err := t.move(ctx, at, c, list); err != nil {
				return err
			}
		}
	}
	return t.leaveOtherSite(at)
}

// leaveOtherSite has the network forget the channels that it had in another repository than at.
func (t *Issues) leaveOtherSite(at site) error {
	stale, exists := listRecord, false
	if at.other == "" {
		stale = otherListRecord
	}
	if t.Node.View(func(s *netcache.State) { exists = s.Record("", stale) != nil }); !exists {
		return nil
	}
	if err := t.Node.Commit(netcache.SetRecord{Name: stale}); err != nil {
		return fmt.Errorf("recording that the channels are in %s: %w", at.name(), err)
	}
	t.Node.Introduce()
	return nil
}

// issueFor returns the first issue that takes a channel's posts: the config's, the current one,
// one of the clerk's own that is named for it, or a new one.
func (s site) issueFor(
	ctx context.Context, c bwaadcast.Channel, current int, ownIssues func() ([]forge.Issue, error),
) (int, error) {
	configured := s.configured(c)
	for _, number := range slices.Compact([]int{configured, current}) {
		if number == 0 {
			continue
		}
		issue, err := s.Issue(ctx, number)
		if err != nil && !forge.Unwritable(err) {
			return 0, err
		}
		// The operator's own choice may be closed. Newcomers look only among open issues.
		if err == nil && issue.Writable && (number == configured || !issue.Closed) {
			return number, nil
		}
	}
	open, err := ownIssues()
	if err != nil {
		return 0, s.diagnose(err)
	}
	for _, issue := range open {
		if s.titled(issue, c) && issue.Writable && issue.Number != current {
			return issue.Number, nil
		}
	}
	body := purposes[c] + "\n\nThis is a channel of a bwaa network. Only posts by the network's own accounts count."
	if current != 0 {
		body += fmt.Sprintf(" It continues #%d.", current)
	}
	number, err := s.CreateIssue(ctx, string(c), s.title(c), body)
	return number, s.diagnose(err)
}

// move tells the network where a channel now is.
func (t *Issues) move(ctx context.Context, at site, c bwaadcast.Channel, list locations) error {
	if err := t.Node.Commit(at.record(list)); err != nil {
		return fmt.Errorf("recording the issue of %s: %w", c, err)
	}
	old := list[c].Previous
	if old == 0 {
		return nil
	}
	if c == bwaadcast.Netinit {
		t.Node.Introduce()
	}
	// Closing the old issue is only tidiness, and it may be gone or not the network's own.
	if issue, err := at.Issue(ctx, old); err == nil && issue.Title == at.title(c) && !issue.Closed {
		_ = at.CloseIssue(ctx, old)
	}
	return nil
}
