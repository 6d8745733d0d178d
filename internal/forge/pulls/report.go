package pulls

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

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/forge/github"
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
	failed map[string]*delay
}

// A delay keeps one write that fails from holding up the others.
type delay struct {
	retry.Backoff
	until time.Time
}

// A write is one thing that GitHub has yet to be told.
type write struct {
	what     string // no two have the same
	priority github.Priority
	do       func(context.Context) error // nil if only the record changes
	record   func() netcache.Change      // is called after do
	once     bool                        // it is given up if its thread is locked or gone
}

func fixed(change netcache.Change) func() netcache.Change {
	return func() netcache.Change { return change }
}

func (r *reporter) run(ctx context.Context) {
	r.failed = map[string]*delay{}
	for retry.Sleep(ctx, 10*time.Millisecond) { // a burst of changes is looked at once
		var due []write
		changed := r.office.View(func(s *netcache.State) { due = r.due(s) })
		maps.DeleteFunc(r.failed, func(key string, _ *delay) bool {
			return !slices.ContainsFunc(due, func(w write) bool { return w.what == key })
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

func (r *reporter) make(ctx context.Context, w write) {
	var err error
	if w.do != nil {
		err = w.do(ctx)
	}
	// GitHub will never take these: a commit with 1,000 statuses, or a locked or deleted thread.
	if github.Status(err) == http.StatusUnprocessableEntity || w.once && github.Unwritable(err) {
		r.log.Warn("GitHub refuses a report for good", "report", w.what, "reason", err)
		err = nil
	}
	if err == nil {
		err = r.office.Commit(w.record())
	}
	if err == nil || ctx.Err() != nil {
		return
	}
	s := cmp.Or(r.failed[w.what], &delay{Backoff: retry.Backoff{Min: time.Second, Max: 30 * time.Minute}})
	s.until, r.failed[w.what] = time.Now().Add(s.Next()), s
	r.health.Warn("report", "cannot report to GitHub: %v", err)
	if transient(err) { // the other writes would fare no better
		s.Max = 2 * time.Minute
		retry.Sleep(ctx, time.Until(s.until))
	}
}

// due lists the writes that are owed: verdicts' statuses, then other statuses, then comments.
func (r *reporter) due(s *netcache.State) []write {
	v := factsOf(s)
	if now := v.currentFailures(); !slices.Equal(now, v.failures) {
		return []write{{what: "the list of failures", record: fixed(now.put())}} // the other writes depend on it
	}
	var list []write
	for _, f := range v.failures {
		list = append(list, r.dueOnFailure(v, f)...)
	}
	numbers := append(append(tolds.numbers(s), 0), slices.Collect(maps.Keys(s.Pulls))...)
	slices.Sort(numbers)
	for _, pr := range slices.Compact(numbers) {
		list = append(list, r.dueOn(v, pr)...)
	}
	slices.SortStableFunc(list, func(a, b write) int { return cmp.Compare(a.priority, b.priority) })
	return list
}

func (r *reporter) dueOn(v *facts, pr int) (list []write) {
	was, recorded := tolds.get(v.State, pr)
	ref, pull, of := netcache.PullRef{PR: pr, Head: was.Head}, v.Pulls[pr], fmt.Sprint(" of PR ", pr)
	wanted := func() status {
		if v.failures.index(ref.Head) >= 0 {
			return was.Status
		}
		return statusOf(v.standing(ref), was.Status)
	}
	// The last commit gets its last word first, so that no status stays pending.
	if now := presentHead(v.State, pr); now != "" && now != was.Head && (was.Head == "" || wanted() == was.Status) {
		ref.Head, was.Head, was.Status = now, now, status{}
	}
	if next := was; wanted() != was.Status {
		next.Status = wanted()
		list = append(list, r.statusWrite("the status"+of, ref.Head, next.Status, tolds.put(pr, &next)))
	}
	switch {
	case pr == 0 || pull != nil && pull.Head != ref.Head:
	case pull == nil && len(list) == 0:
		text, hasNews := lastWord(v, ref), len(v.aftermath(pr)) > 0
		list = append(list, write{what: "the end" + of, priority: github.Normal, once: true,
			do:     func(ctx context.Context) error { return r.seeOff(ctx, pr, &was, hasNews, text) },
			record: fixed(netcache.Changes{tolds.put(pr, nil), v.afterLastWord(pr).put()})})
	case pull != nil:
		t, _ := threads.get(v.State, pr)
		standing := v.standing(ref)
		text := comment(standing, v.trials[ref], slices.Concat(v.aftermath(pr), r.remarks(v.State, pull, t)))
		worth := standing != nil && (was.Comment != 0 || standing.State != netcache.Skipped ||
			t.Merge != nil || t.Answer != "" || !t.Asked.IsZero())
		w := write{what: "the comment" + of, priority: github.Normal}
		w.record = func() netcache.Change { return tolds.put(pr, &was) }
		if worth && digest(text) != was.Digest {
			w.do = func(ctx context.Context) error { return r.setComment(ctx, pr, &was, text) }
			list = append(list, w)
		} else if !recorded && len(list) == 0 {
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

func (r *reporter) statusWrite(what string, head netcache.Head, s status, record netcache.Change) write {
	priority := github.Urgent
	if s.State == "pending" {
		priority = github.Normal
	}
	return write{what: what, priority: priority, record: fixed(record), do: func(ctx context.Context) error {
		if err := r.github.Budget.Spend(ctx, priority); err != nil {
			return err
		}
		owner, name := r.github.Repo()
		_, _, err := r.github.API.Repositories.CreateStatus(ctx, owner, name, string(head),
			&gh.RepoStatus{Context: new(statusContext), State: &s.State, Description: &s.Description})
		return github.Explain(err, "setting a commit status", "Commit statuses: write")
	}}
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

// lastWord returns the comment on a pull request that is no longer the network's business.
func lastWord(v *facts, ref netcache.PullRef) func(fate) string {
	standing, trials, aftermath := v.standing(ref), v.trials[ref], v.aftermath(ref.PR)
	return func(f fate) string { return comment(standing, trials, append([]string{f.sentence()}, aftermath...)) }
}

func (r *reporter) askFate(ctx context.Context, pr int) (fate, error) {
	pull, err := getPull(ctx, r.github, pr)
	if err != nil {
		return "", err
	}
	var branch string
	r.office.View(func(s *netcache.State) { branch = s.Network.Base.Branch })
	return fateOf(pull, branch), nil
}

// seeOff gives the last word on a pull request. Only news is worth a first comment by then.
func (r *reporter) seeOff(ctx context.Context, pr int, t *told, hasNews bool, text func(fate) string) error {
	what, err := r.askFate(ctx, pr)
	if what == wasMerged {
		err = r.recordMerge(pr)
	}
	if err != nil || what == wasDeleted || t.Comment == 0 && !hasNews {
		return err
	}
	return r.setComment(ctx, pr, t, text(what))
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
