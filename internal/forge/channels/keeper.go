package channels

import (
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/netcache"
)

// fullAt is the number of comments at which GitHub refuses more.
const fullAt = 2500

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
	for due, every := map[int]bool{}, true; ctx.Err() == nil; {
		changed := t.Node.View(func(s *netcache.State) {
			for addr := range s.Bots {
				var c complaint
				if text := s.Record(addr, complaintRecord); string(text) != heard[addr] && json.Unmarshal(text, &c) == nil {
					heard[addr], due[c.Issue] = string(text), true
				}
			}
		})
		if every || len(due) > 0 {
			err := t.mend(ctx, func(issue int) bool { return every || due[issue] })
			if ctx.Err() == nil {
				t.Health.Set("channels", "cannot open the bwaadcast channels", err)
			}
			if err != nil {
				backoff.Wait(ctx)
				continue
			}
			backoff.Reset()
			due, every = map[int]bool{}, false
		}
		select {
		case <-changed:
		case <-audit.C:
			every = true
		case <-ctx.Done():
		}
	}
}

// mend gives an issue to each channel that has none, or whose suspect one is unusable.
func (t *Issues) mend(ctx context.Context, suspect func(issue int) bool) error {
	var list places
	var accounts []string
	t.Node.View(func(s *netcache.State) {
		list = placesIn(s)
		if clerk := s.Bots[t.Node.Addr()]; clerk != nil {
			accounts = []string{clerk.User}
		}
	})
	var open []*gh.Issue // listed once, when first needed
	for _, c := range bwaadcast.Channels() {
		was := list[c]
		if was.Issue != 0 && !suspect(was.Issue) {
			continue
		}
		issue, err := t.firstUsable(ctx, t.Config.Bwaadcast.Issues[string(c)], was.Issue)
		if err == nil && issue == 0 && open == nil {
			open, err = openIssues(ctx, t.GitHub, accounts)
		}
		if err == nil && issue == 0 {
			issue, err = t.findOrOpen(ctx, c, open, was.Issue)
		}
		if err != nil {
			return err
		}
		if issue != was.Issue {
			list[c] = place{issue, was.Issue}
			if err := t.move(ctx, c, list); err != nil {
				return err
			}
		}
	}
	return nil
}

// firstUsable returns the issue of the config if it takes posts, else the current one if
// that does, else 0.
func (t *Issues) firstUsable(ctx context.Context, configured, current int) (int, error) {
	owner, name := t.GitHub.Repo()
	for _, number := range slices.Compact([]int{configured, current}) {
		if number == 0 {
			continue
		}
		issue, _, err := t.GitHub.API.Issues.Get(ctx, owner, name, number)
		if err = github.Explain(err, fmt.Sprintf("reading issue %d", number), "Issues: read"); err != nil && !github.Unwritable(err) {
			return 0, err
		}
		// The operator's own choice may be closed. Newcomers look only among open issues.
		if err == nil && writable(issue) && (number == configured || issue.GetState() != "closed") {
			return number, nil
		}
	}
	return 0, nil
}

func writable(issue *gh.Issue) bool { return !issue.GetLocked() && issue.GetComments() < fullAt }

func (t *Issues) findOrOpen(ctx context.Context, c bwaadcast.Channel, open []*gh.Issue, previous int) (int, error) {
	for _, issue := range open {
		if titled(issue, c) && writable(issue) && issue.GetNumber() != previous {
			return issue.GetNumber(), nil
		}
	}
	body := purposes[c] + "\n\nThis is a channel of a bwaa network. Only posts by the network's own accounts count."
	if previous != 0 {
		body += fmt.Sprintf(" It continues #%d.", previous)
	}
	if err := t.GitHub.Budget.Spend(ctx, github.Urgent); err != nil {
		return 0, err
	}
	owner, name := t.GitHub.Repo()
	issue, _, err := t.GitHub.API.Issues.Create(ctx, owner, name, &gh.IssueRequest{Title: new("[bwaa] " + string(c)), Body: &body})
	return issue.GetNumber(), github.Explain(err, "opening an issue for "+string(c), "Issues: write")
}

// move tells the network where a channel now is.
func (t *Issues) move(ctx context.Context, c bwaadcast.Channel, list places) error {
	text, err := json.Marshal(list)
	if err == nil {
		err = t.Node.Commit(netcache.SetRecord{Name: listRecord, Value: text})
	}
	old := list[c].Previous
	if err != nil || old == 0 {
		return err
	}
	if c == bwaadcast.Netinit {
		t.Node.Introduce()
	}
	// Closing the old issue is only tidiness, and it may be gone or not the network's own.
	owner, name := t.GitHub.Repo()
	if issue, _, err := t.GitHub.API.Issues.Get(ctx, owner, name, old); err == nil && issue.GetTitle() == "[bwaa] "+string(c) &&
		issue.GetState() == "open" && t.GitHub.Budget.Spend(ctx, github.Urgent) == nil {
		_, _, _ = t.GitHub.API.Issues.Edit(ctx, owner, name, old, &gh.IssueRequest{State: new("closed")})
	}
	return nil
}

// openIssues lists the open issues that the accounts made, oldest first.
func openIssues(ctx context.Context, client *github.Client, accounts []string) ([]*gh.Issue, error) {
	owner, name := client.Repo()
	list := []*gh.Issue{}
	for _, account := range accounts {
		for issue, err := range github.Pages(func(page gh.ListOptions) ([]*gh.Issue, *gh.Response, error) {
			return client.API.Issues.ListByRepo(ctx, owner, name, &gh.IssueListByRepoOptions{State: "open", Creator: account, Direction: "asc", ListOptions: page})
		}) {
			if err != nil {
				return nil, github.Explain(err, "listing issues", "Issues: read")
			}
			if !issue.IsPullRequest() && own(accounts, issue.GetUser().GetLogin()) {
				list = append(list, issue)
			}
		}
	}
	slices.SortFunc(list, func(a, b *gh.Issue) int { return a.GetNumber() - b.GetNumber() })
	return list, nil
}

// dressing is what a channel's title may have besides its name.
var dressing = regexp.MustCompile(`(?i)bwaa(dcast)?|r2d2|channel|issues|[^a-z]`)

// titled reports whether an issue is named for the channel. "[bwaa] RANK" and "#RANK"
// are; "RANK is broken" is not.
func titled(issue *gh.Issue, c bwaadcast.Channel) bool {
	return strings.TrimSpace(dressing.ReplaceAllString(issue.GetTitle(), "")) == string(c)
}
