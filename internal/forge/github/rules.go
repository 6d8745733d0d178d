package github

import (
	"context"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/forge"
)

const (
	mergeCommit forge.MergeMethod = "merge"
	rebase      forge.MergeMethod = "rebase"
)

// rules are what a branch asks of a merge: the sum of the repository's settings, its rulesets and its
// classic protection. GitHub has more kinds of rule, of which only a pull request's mergeable_state tells.
type rules struct {
	guarded   bool // there is some rule, of whatever kind
	queue     bool
	approvals int
	checks    []string
	methods   []forge.MergeMethod // those allowed, best first
}

func (r *rules) forbid(method forge.MergeMethod) {
	r.methods = slices.DeleteFunc(r.methods, func(m forge.MergeMethod) bool { return m == method })
}

func (c *Client) rulesOf(ctx context.Context, branch string) (rules, error) {
	r := rules{methods: []forge.MergeMethod{mergeCommit, forge.Squash, rebase}}
	var repo struct {
		Merge       *bool `json:"allow_merge_commit"`
		Squash      *bool `json:"allow_squash_merge"`
		Rebase      *bool `json:"allow_rebase_merge"`
		Permissions struct{ Admin bool }
	}
	if _, err := c.get(ctx, c.inRepo(""), &repo); err != nil {
		return r, explain(err, "reading the settings on merging", "Metadata: read")
	}
	for method, allowed := range map[forge.MergeMethod]*bool{
		mergeCommit: repo.Merge, forge.Squash: repo.Squash, rebase: repo.Rebase,
	} {
		if allowed != nil && !*allowed {
			r.forbid(method)
		}
	}
	if err := c.addRulesets(ctx, &r, branch); err != nil {
		return r, err
	}
	err := c.addProtection(ctx, &r, branch, repo.Permissions.Admin)
	return r, err
}

func (c *Client) addRulesets(ctx context.Context, r *rules, branch string) error {
	type rule struct {
		Type       string
		Parameters struct {
			Approvals int                        `json:"required_approving_review_count"`
			Methods   []forge.MergeMethod        `json:"allowed_merge_methods"`
			Checks    []struct{ Context string } `json:"required_status_checks"`
		}
	}
	for rule, err := range listing[rule](ctx, c, c.inRepo("/rules/branches/"+url.PathEscape(branch))) {
		// An old server has no rulesets, and nor has a private repository on the free plan.
		switch err = explain(err, "reading the branch's rules", "Metadata: read"); {
		case forge.Missing(err), errors.Is(err, forge.ErrForbidden) && strings.Contains(err.Error(), "Upgrade to"):
			return nil
		case err != nil:
			return err
		}
		p := rule.Parameters
		r.guarded, r.queue = true, r.queue || rule.Type == "merge_queue"
		r.approvals = max(r.approvals, p.Approvals)
		for _, check := range p.Checks {
			r.checks = append(r.checks, check.Context)
		}
		if p.Methods != nil {
			r.methods = slices.DeleteFunc(r.methods, func(m forge.MergeMethod) bool {
				return !slices.Contains(p.Methods, m)
			})
		}
		if rule.Type == "required_linear_history" {
			r.forbid(mergeCommit)
		}
	}
	return nil
}

// addProtection reads classic protection, of which most tokens may see only the checks.
func (c *Client) addProtection(ctx context.Context, r *rules, branch string, admin bool) error {
	var summary struct {
		Protection struct {
			Enabled bool
			Checks  struct {
				Level    string `json:"enforcement_level"`
				Contexts []string
			} `json:"required_status_checks"`
		}
	}
	path := c.inRepo("/branches/" + url.PathEscape(branch))
	_, err := c.get(ctx, path, &summary)
	if err = explain(err, "reading the base branch", "Contents: read"); err != nil && !forge.Missing(err) {
		return err
	}
	if !summary.Protection.Enabled {
		return nil
	}
	r.guarded = true
	if checks := summary.Protection.Checks; checks.Level != "off" {
		r.checks = append(r.checks, checks.Contexts...)
	}
	var full struct {
		Linear  struct{ Enabled bool } `json:"required_linear_history"`
		Reviews struct {
			Approvals int `json:"required_approving_review_count"`
		} `json:"required_pull_request_reviews"`
	}
	_, err = c.get(ctx, path+"/protection", &full)
	err = explain(err, "reading the branch's protection", "Administration: read")
	if err != nil && !hidden(err) {
		return err
	}
	r.approvals = max(r.approvals, full.Reviews.Approvals)
	// GitHub might let an administrator break a linear history. Anyone else is refused, and Merge sees to that.
	if full.Linear.Enabled || err != nil && admin && len(r.methods) > 1 {
		r.forbid(mergeCommit)
	}
	return nil
}

// hidden reports whether an error means that the token may not see something.
func hidden(err error) bool { return forge.Missing(err) || errors.Is(err, forge.ErrForbidden) }
