package desk

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/github"
	"github.com/bwaa-net/bwaa/internal/retry"
	"github.com/bwaa-net/bwaa/netcache"
)

// statusContext names the commit status.
const statusContext = "bwaa/trial"

// told is what GitHub has been told of a pull request, or under 0 of the tip.
type told struct {
	Head    netcache.Head `json:"head"`
	Status  status        `json:"status"`
	Comment int64         `json:"comment,omitempty"`
	Digest  string        `json:"digest,omitempty"` // of the comment's text
}

const tolds shelf[told] = "github/told/"

// A reporter makes GitHub say what the network cache says. It compares the two and makes
// the most urgent write, so a state that passes quickly costs none.
type reporter struct {
	*Desk
	office Office
	failed map[string]*setback
}

// A setback keeps one write that fails from holding up the others.
type setback struct {
	retry.Backoff
	until time.Time
}

// A write is one thing that GitHub has yet to be told.
type write struct {
	pr       int
	what     string
	priority github.Priority
	do       func(context.Context, *told) error // nil if only the record changes
	told     told
	last     bool // the record goes once this is done
}

func (w write) key() string { return fmt.Sprint(w.what, " of PR ", w.pr) }

func (r *reporter) run(ctx context.Context) {
	r.failed = map[string]*setback{}
	for retry.Sleep(ctx, 10*time.Millisecond) { // a burst of changes is looked at once
		var due []write
		changed := r.office.View(func(s *netcache.State) { due = r.due(s) })
		maps.DeleteFunc(r.failed, func(key string, _ *setback) bool {
			return !slices.ContainsFunc(due, func(w write) bool { return w.key() == key })
		})
		if len(r.failed) == 0 {
			r.health.Clear("report")
		}
		next, wait := r.choose(due)
		if wait <= 0 {
			r.make(ctx, next)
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
	delays := map[github.Priority]time.Duration{}
	for _, w := range due {
		if _, asked := delays[w.priority]; !asked {
			delays[w.priority] = min(r.github.Budget.Delay(w.priority), time.Minute)
		}
		wait := delays[w.priority]
		if w.do == nil {
			wait = 0
		}
		if s := r.failed[w.key()]; s != nil {
			wait = max(wait, time.Until(s.until))
		}
		if wait <= 0 {
			return w, 0
		}
		least = min(least, wait)
	}
	return write{}, least
}

func (r *reporter) make(ctx context.Context, w write) {
	var err error
	if w.do != nil {
		err = w.do(ctx, &w.told)
	}
	// GitHub will never take these: a commit with 1,000 statuses, or a locked or deleted thread.
	if github.Status(err) == http.StatusUnprocessableEntity || w.last && github.Unwritable(err) {
		r.log.Warn("GitHub refuses a report for good", "report", w.key(), "reason", err)
		err = nil
	}
	if record := &w.told; err == nil {
		if w.last {
			record = nil
		}
		err = r.office.Commit(tolds.put(w.pr, record))
	}
	if err == nil || ctx.Err() != nil {
		return
	}
	s := cmp.Or(r.failed[w.key()], &setback{Backoff: retry.Backoff{Min: time.Second, Max: 30 * time.Minute}})
	s.until, r.failed[w.key()] = time.Now().Add(s.Next()), s
	r.health.Warn("report", "cannot report to GitHub: %v", err)
	if transient(err) { // the other writes would fare no better
		s.Max = 2 * time.Minute
		retry.Sleep(ctx, time.Until(s.until))
	}
}

// due lists the writes that are owed: verdicts' statuses, then other statuses, then comments.
func (r *reporter) due(s *netcache.State) []write {
	numbers := append(append(tolds.numbers(s), 0), slices.Collect(maps.Keys(s.Pulls))...)
	slices.Sort(numbers)
	byRef := map[netcache.PullRef][]*netcache.Trial{}
	for _, t := range s.TrialList() {
		byRef[t.Ref()] = append(byRef[t.Ref()], t)
	}
	var list []write
	for _, pr := range slices.Compact(numbers) {
		list = append(list, r.dueOn(s, pr, byRef)...)
	}
	slices.SortStableFunc(list, func(a, b write) int { return cmp.Compare(a.priority, b.priority) })
	return list
}

func (r *reporter) dueOn(s *netcache.State, pr int, trials map[netcache.PullRef][]*netcache.Trial) (list []write) {
	was, _ := tolds.get(s, pr)
	ref := netcache.PullRef{PR: pr, Head: was.Head}
	pull := s.Pulls[pr]
	if now := presentHead(s, pr); now != "" && now != was.Head {
		// The last commit gets its last word first, so that no status stays pending.
		if final := statusOf(netcache.StandingOf(trials[ref]), was.Status); was.Head == "" || final == was.Status {
			ref.Head, was.Head, was.Status = now, now, status{}
		}
	}
	standing := netcache.StandingOf(trials[ref])
	if want := statusOf(standing, was.Status); want != was.Status {
		w := write{pr: pr, what: "the status", told: was, priority: github.Urgent}
		if want.State == "pending" {
			w.priority = github.Normal
		}
		w.told.Status, w.do = want, func(ctx context.Context, t *told) error { return r.setStatus(ctx, t, w.priority) }
		list = append(list, w)
	}
	switch {
	case pr == 0 || pull != nil && pull.Head != ref.Head:
	case pull == nil && len(list) == 0:
		text := func(fate string) string { return r.comment(nil, standing, trials[ref], thread{Ruling: fate}) }
		list = append(list, write{pr: pr, what: "the end", told: was, priority: github.Normal, last: true,
			do: func(ctx context.Context, t *told) error { return r.seeOff(ctx, pr, t, text) }})
	case pull != nil:
		t, _ := threads.get(s, pr)
		text := r.comment(pull, standing, trials[ref], t)
		worth := was.Comment != 0 || standing != nil && standing.State != netcache.Skipped || t.Merge != nil || t.Answer != "" || !t.Asked.IsZero()
		if w := (write{pr: pr, what: "the comment", told: was, priority: github.Normal}); worth && standing != nil && digest(text) != was.Digest {
			w.do = func(ctx context.Context, t *told) error { return r.setComment(ctx, pr, t, text) }
			list = append(list, w)
		} else if _, recorded := tolds.get(s, pr); !recorded && len(list) == 0 {
			list = append(list, w) // so that its end is noticed
		}
	}
	return list
}

func presentHead(s *netcache.State, pr int) netcache.Head {
	if pull := s.Pulls[pr]; pull != nil {
		return pull.Head
	}
	if pr == 0 {
		return s.Network.Base.Tip
	}
	return ""
}

func digest(text string) string { return fmt.Sprintf("%.8x", sha256.Sum256([]byte(text))) }

func (r *reporter) setStatus(ctx context.Context, t *told, priority github.Priority) error {
	if err := r.github.Budget.Spend(ctx, priority); err != nil {
		return err
	}
	owner, name := r.github.Repo()
	_, _, err := r.github.API.Repositories.CreateStatus(ctx, owner, name, string(t.Head),
		&gh.RepoStatus{Context: new(statusContext), State: &t.Status.State, Description: &t.Status.Description})
	return github.Explain(err, "setting a commit status", "Commit statuses: write")
}

// setComment edits the pull request's one comment, or makes it if there is none.
func (r *reporter) setComment(ctx context.Context, pr int, t *told, text string) (err error) {
	t.Digest = digest(text)
	owner, name := r.github.Repo()
	for _, search := range []bool{t.Comment == 0, true} {
		if search { // an earlier clerk may have made it, or a try whose reply was lost
			if t.Comment, err = r.findComment(ctx, pr); err != nil {
				return err
			}
		}
		if err := r.github.Budget.Spend(ctx, github.Normal); err != nil {
			return err
		}
		if t.Comment == 0 {
			made, _, err := r.github.API.Issues.CreateComment(ctx, owner, name, pr, &gh.IssueComment{Body: &text})
			t.Comment = made.GetID()
			return github.Explain(err, "commenting on a pull request", "Pull requests: write")
		}
		_, _, err = r.github.API.Issues.EditComment(ctx, owner, name, t.Comment, &gh.IssueComment{Body: &text})
		if err = github.Explain(err, "editing a comment", "Pull requests: write"); github.Status(err) != http.StatusNotFound {
			break // else someone has deleted it
		}
	}
	return err
}

func (r *reporter) findComment(ctx context.Context, pr int) (int64, error) {
	var accounts []string
	r.office.View(func(s *netcache.State) {
		for addr, b := range s.Bots {
			if s.Trusted(addr) {
				accounts = append(accounts, strings.ToLower(b.User))
			}
		}
	})
	comments, err := r.github.Comments(ctx, pr, gh.IssueListCommentsOptions{})
	for _, c := range comments {
		if strings.HasPrefix(c.GetBody(), reportMark) && slices.Contains(accounts, strings.ToLower(c.GetUser().GetLogin())) {
			return c.GetID(), nil
		}
	}
	return 0, err
}

// seeOff gives the last word on a pull request that is no longer the network's business.
func (r *reporter) seeOff(ctx context.Context, pr int, t *told, text func(fate string) string) error {
	pull, err := getPull(ctx, r.github, pr)
	if err != nil {
		return err
	}
	fate := "This pull request is closed."
	switch {
	case pull.GetMerged() || pull != nil && pull.MergedAt != nil:
		fate = "This pull request is merged."
		if err := r.recordMerge(pr); err != nil {
			return err
		}
	case pull.GetState() == "open":
		fate = "Drafts, and pull requests to other branches, are left alone."
	}
	if t.Comment == 0 || pull == nil {
		return nil
	}
	return r.setComment(ctx, pr, t, text(fate))
}

const (
	mergesRecord = "github/merges"
	keptMerges   = 20
)

// A Merge is a pull request that the clerk saw merged.
type Merge struct {
	PR int       `json:"pr"`
	At time.Time `json:"at"` // when the clerk saw it
}

// Merges lists the latest merges, oldest first.
func Merges(s *netcache.State) (list []Merge) {
	_ = json.Unmarshal(s.Record("", mergesRecord), &list) // there may be none
	return list
}

func (r *reporter) recordMerge(pr int) error {
	var list []Merge
	r.office.View(func(s *netcache.State) { list = Merges(s) })
	if slices.ContainsFunc(list, func(m Merge) bool { return m.PR == pr }) {
		return nil
	}
	text, err := json.Marshal(append(list[max(0, len(list)+1-keptMerges):], Merge{pr, time.Now().UTC()}))
	if err != nil {
		return err
	}
	return r.office.Commit(netcache.SetRecord{Name: mergesRecord, Value: text})
}
