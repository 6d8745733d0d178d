package gitea

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// rules are what any reader may see of a branch's protection. Gitea applies the rest to the merge itself,
// to administrators too, since bwaa never asks it to force one.
type rules struct {
	MayMerge    bool     `json:"user_can_merge"`
	Approvals   int      `json:"required_approvals"`
	NeedsChecks bool     `json:"enable_status_check"`
	Checks      []string `json:"status_check_contexts"` // patterns; with none, every check counts
}

// MergeTerms implements forge.Pulls.
func (c *Client) MergeTerms(ctx context.Context, ref netcache.PullRef) (terms forge.MergeTerms, _ error) {
	pr, err := c.pull(ctx, ref.PR)
	if err != nil {
		return terms, err
	}
	if pr.Head.SHA != ref.Head {
		return terms, &forge.Refusal{Reason: forge.ErrConflict, Text: "the pull request has a newer commit"}
	}
	repo, err := c.repository(ctx)
	if err != nil {
		return terms, err
	}
	var branch rules
	at := c.inRepo("/branches/%s", url.PathEscape(pr.Base.Ref))
	if err := c.get(ctx, "reading the branch's rules", at, &branch); err != nil {
		return terms, err
	}
	switch terms.Method = repo.mergeMethod(); {
	case terms.Method == "":
		terms.Waits = "the repository allows no way of merging"
	case !branch.MayMerge:
		terms.Waits = "the clerk's account may not merge into " + pr.Base.Ref
	default:
		terms.Waits, err = c.awaitedReview(ctx, ref.PR, branch)
	}
	if err == nil && terms.Waits == "" && branch.NeedsChecks {
		terms.Waits, err = c.awaitedCheck(ctx, ref.Head, branch.Checks)
	}
	if terms.Waits == "" && !pr.Mergeable {
		terms.Waits = "it has conflicts, or Gitea is still looking for them"
	}
	return terms, err
}

// mergeMethod returns the repository's default, or else the first that it allows.
func (r repository) mergeMethod() forge.MergeMethod {
	allowed := map[string]bool{
		"merge": r.Merge, "squash": r.Squash, "rebase": r.Rebase, "rebase-merge": r.RebaseMerge,
		"fast-forward-only": r.FastForward,
	}
	for _, style := range []string{r.DefaultStyle, "merge", "squash", "rebase", "rebase-merge", "fast-forward-only"} {
		if allowed[style] {
			return forge.MergeMethod(style)
		}
	}
	return ""
}

type review struct {
	User                user
	State               string
	Official, Dismissed bool
	Submitted           time.Time `json:"submitted_at"`
}

func (c *Client) awaitedReview(ctx context.Context, number int, branch rules) (string, error) {
	latest := map[int64]review{}
	for r, err := range pages[review](ctx, c, "reading reviews", c.inRepo("/pulls/%d/reviews?", number)) {
		if err != nil {
			return "", err
		}
		decides := r.State == "APPROVED" || r.State == "REQUEST_CHANGES"
		if decides && r.User.ID > 0 && !r.Submitted.Before(latest[r.User.ID].Submitted) {
			latest[r.User.ID] = r
		}
	}
	approvals := 0
	for _, id := range slices.Sorted(maps.Keys(latest)) {
		switch r := latest[id]; {
		case r.Dismissed:
		case r.State == "APPROVED" && r.Official:
			approvals++
		case r.State == "REQUEST_CHANGES":
			if writer, err := c.CanWrite(ctx, r.User.asUser()); err != nil && !forge.Missing(err) {
				return "", err
			} else if writer {
				return r.User.Login + " has requested changes", nil
			}
		}
	}
	if approvals < branch.Approvals {
		return fmt.Sprintf("it has %d of the %d approving reviews that it needs", approvals, branch.Approvals), nil
	}
	return "", nil
}

type status struct {
	ID              int64
	Context, Status string
}

func (c *Client) awaitedCheck(ctx context.Context, head netcache.Head, required []string) (string, error) {
	latest := map[string]status{}
	for s, err := range pages[status](ctx, c, "reading checks", c.inRepo("/commits/%s/statuses?", head)) {
		if err != nil {
			return "", err
		}
		if s.ID > latest[s.Context].ID {
			latest[s.Context] = s
		}
	}
	if len(required) == 0 {
		required = []string{"*"}
	}
	for _, pattern := range required {
		names := slices.DeleteFunc(slices.Sorted(maps.Keys(latest)), func(name string) bool {
			return !matches(pattern, name)
		})
		if len(names) == 0 {
			return "the required check " + pattern + " has not run", nil
		}
		for _, name := range names {
			if state := latest[name].Status; state != "success" && state != "skipped" {
				return "the required check " + name + " has not passed", nil
			}
		}
	}
	return "", nil
}

// matches is path.Match for patterns whose stars also take slashes.
func matches(pattern, name string) bool {
	flat := strings.NewReplacer("/", "\x00")
	matched, err := path.Match(flat.Replace(pattern), flat.Replace(name))
	return matched && err == nil || pattern == name
}

// CoAuthors implements forge.Pulls.
func (c *Client) CoAuthors(ctx context.Context, number int) (list []string, _ error) {
	type commit struct {
		Commit struct {
			Message string
			Author  struct{ Name, Email string }
		}
	}
	at := c.inRepo("/pulls/%d/commits?verification=false&files=false&stat=false", number)
	for one, err := range pages[commit](ctx, c, "reading a pull request's commits", at) {
		if err != nil {
			return nil, err
		}
		author := one.Commit.Author
		list = append(list, author.Name+" <"+author.Email+">")
		list = append(list, forge.CoAuthorsIn(one.Commit.Message)...)
	}
	return list, nil
}

// Merge implements forge.Pulls.
func (c *Client) Merge(ctx context.Context, ref netcache.PullRef, method forge.MergeMethod, message string) error {
	form := struct {
		Method  forge.MergeMethod `json:"Do"`
		Message string            `json:"MergeMessageField"`
		Head    netcache.Head     `json:"head_commit_id"`
	}{method, message, ref.Head}
	err := c.write(ctx, forge.Urgent, call{"merging", http.MethodPost, c.inRepo("/pulls/%d/merge", ref.PR), form, nil})
	if refusal, ok := errors.AsType[*forge.Refusal](err); ok && strings.Contains(refusal.Text, "try again later") {
		refusal.Reason = forge.ErrConflict // the base has moved, and it is looking for conflicts anew
	}
	return err
}
