package github

import (
	"context"
	"fmt"
	"slices"
	"strings"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// A candidate is a pull request that is to be merged.
type candidate struct {
	Head  struct{ SHA netcache.Head }
	Base  struct{ Ref string }
	State string `json:"mergeable_state"`

	rules rules
}

func (c *Client) candidate(ctx context.Context, ref netcache.PullRef) (pr candidate, err error) {
	if _, err := c.get(ctx, c.inRepo(fmt.Sprint("/pulls/", ref.PR)), &pr); err != nil {
		return pr, explain(err, "reading a pull request", "Pull requests: read")
	}
	if pr.Head.SHA != ref.Head {
		return pr, &forge.Refusal{Reason: forge.ErrConflict, Text: "the pull request has been pushed to"}
	}
	pr.rules, err = c.rulesOf(ctx, pr.Base.Ref)
	return pr, err
}

// MergeTerms implements forge.Pulls. GitHub's own summary names no cause, and may depend on who asks,
// so the reviews and the checks are looked at too.
func (c *Client) MergeTerms(ctx context.Context, ref netcache.PullRef) (terms forge.MergeTerms, _ error) {
	pr, err := c.candidate(ctx, ref)
	if err != nil {
		return terms, err
	}
	objectors, approvals, err := c.reviews(ctx, ref.PR)
	if err != nil {
		return terms, err
	}
	unmet, unseen, err := c.unmetChecks(ctx, ref.Head, pr.rules.checks)
	if err != nil {
		return terms, err
	}
	if len(pr.rules.methods) > 0 {
		terms.Method = pr.rules.methods[0]
	}
	switch r := pr.rules; {
	case len(objectors) > 0:
		terms.Waits = objectors[0] + " has requested changes"
	case len(unmet) > 0:
		terms.Waits = "these required checks have not passed: " + clip.Line(strings.Join(unmet, ", "), 300)
	case pr.State == "blocked" && !r.queue && len(unseen) > 0:
		terms.Waits = "a rule of the branch is not met, such as a required review, or one of these checks, " +
			"which the token may not read: " + clip.Line(strings.Join(unseen, ", "), 300)
	case approvals < r.approvals:
		terms.Waits = fmt.Sprintf("it has %d of the %d approving reviews that it needs", approvals, r.approvals)
	case r.queue && (pr.State == "blocked" || pr.State == "behind"): // the queue is the judge of these
	case terms.Method == "" && !r.queue:
		terms.Waits = "the repository's settings and the branch's rules leave no way of merging"
	default:
		terms.Waits = whyNot(pr.State)
	}
	return terms, nil
}

// whyNot puts a mergeable_state into words, unless it allows a merge.
func whyNot(state string) string {
	switch state {
	case "", "clean", "has_hooks", "unstable": // only checks that are not required make it unstable
		return ""
	case "dirty":
		return "it conflicts with the base branch"
	case "behind":
		return "its branch has to be up to date with the base branch"
	case "unknown":
		return "GitHub is still working out whether it can be merged"
	}
	return "a rule of the branch is not met, such as a required review; GitHub's merge box names it"
}

// reviews goes by the latest opinion of each writer. A mere comment changes none.
func (c *Client) reviews(ctx context.Context, number int) (objectors []string, approvals int, _ error) {
	type review struct {
		User  *gh.User
		State string
	}
	latest := map[forge.User]string{}
	for r, err := range listing[review](ctx, c, c.inRepo(fmt.Sprintf("/pulls/%d/reviews", number))) {
		if err = explain(err, "reading reviews", "Pull requests: read"); err != nil && !forge.Missing(err) {
			return nil, 0, err
		}
		if who := userOf(r.User); who.Login != "" && r.State != "COMMENTED" && r.State != "PENDING" {
			latest[who] = r.State
		}
	}
	for who, state := range latest {
		switch writer, err := c.CanWrite(ctx, who); {
		case err != nil && !forge.Missing(err):
			return nil, 0, err
		case writer && state == "APPROVED":
			approvals++
		case writer && state == "CHANGES_REQUESTED":
			objectors = append(objectors, who.Login)
		}
	}
	slices.Sort(objectors)
	return objectors, approvals, nil
}

// unmetChecks lists the required checks that have not passed. A check is a status, a check run or both.
// Those that may be check runs are unseen if the token may not read such.
func (c *Client) unmetChecks(
	ctx context.Context, head netcache.Head, required []string,
) (unmet, unseen []string, _ error) {
	if len(required) == 0 {
		return nil, nil, nil
	}
	type status struct{ Context, State string }
	passed, commit := map[string]bool{}, c.inRepo("/commits/"+string(head))
	for s, err := range listing[status](ctx, c, commit+"/statuses") { // newest first
		if err != nil {
			return nil, nil, explain(err, "reading commit statuses", "Commit statuses: read")
		}
		if _, seen := passed[s.Context]; !seen {
			passed[s.Context] = s.State == "success"
		}
	}
	runs, err := c.checkRuns(ctx, commit)
	if err != nil && !hidden(err) {
		return nil, nil, err
	}
	for name, ok := range runs {
		was, seen := passed[name]
		passed[name] = ok && (was || !seen)
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(required))) {
		if ok, seen := passed[name]; !seen && err != nil {
			unseen = append(unseen, name)
		} else if !ok {
			unmet = append(unmet, name)
		}
	}
	return unmet, unseen, nil
}

// checkRuns says for each name whether its newest run has passed.
func (c *Client) checkRuns(ctx context.Context, commit string) (map[string]bool, error) {
	type run struct {
		ID               int64
		Name, Conclusion string
	}
	passed, newest := map[string]bool{}, map[string]int64{}
	for r, err := range pages(func(page gh.ListOptions) ([]run, *gh.Response, error) {
		var list struct {
			Runs []run `json:"check_runs"`
		}
		resp, err := c.get(ctx, commit+"/check-runs"+pageQuery(page), &list)
		return list.Runs, resp, err
	}) {
		if err != nil {
			return nil, explain(err, "reading check runs", "Checks: read")
		}
		if r.ID >= newest[r.Name] {
			newest[r.Name] = r.ID
			passed[r.Name] = slices.Contains([]string{"success", "neutral", "skipped"}, r.Conclusion)
		}
	}
	return passed, nil
}
