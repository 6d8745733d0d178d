package pulls

import (
	"context"
	"maps"
	"slices"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/netcache"
)

// A fate is why a pull request is no longer the network's business. It completes "the pull request …".
type fate string

const (
	wasMerged    fate = "was merged"
	wasClosed    fate = "was closed"
	wasDeleted   fate = "was deleted"
	becameDraft  fate = "was turned into a draft"
	hasOtherBase fate = "is for another branch"
)

// fateOf is for GitHub's own word on one pull request, which is nil if that has been deleted.
func fateOf(pr *gh.PullRequest, branch string) fate {
	switch {
	case pr == nil:
		return wasDeleted
	case pr.GetMerged() || pr.MergedAt != nil:
		return wasMerged
	case pr.GetState() == "closed":
		return wasClosed
	}
	return pullOf(pr).fate(branch)
}

// fate is empty for an open pull request that is the network's business.
func (p pull) fate(branch string) fate {
	switch {
	case p.base != branch:
		return hasOtherBase
	case p.draft:
		return becameDraft
	}
	return ""
}

// sentence says it in the pull request's own comment.
func (f fate) sentence() string {
	return map[fate]string{
		wasMerged:    "This pull request is merged.",
		wasClosed:    "This pull request is closed.",
		becameDraft:  "This pull request is a draft, and drafts are left alone.",
		hasOtherBase: "This pull request is for another branch, so it is left alone.",
	}[f]
}

// drops finds out what became of the cache's pull requests that this poll will not list.
func (p *poller) drops(ctx context.Context) (drops netcache.Changes, _ error) {
	var known []int
	p.office.View(func(s *netcache.State) { known = slices.Sorted(maps.Keys(s.Pulls)) })
	for _, number := range known {
		listed, open := p.listing.open[number]
		what := listed.fate(p.base.Branch)
		if !open {
			pr, err := getPull(ctx, p.github, number)
			if err != nil && transient(err) {
				return nil, err
			}
			if err != nil {
				continue // its code must not stay live for that; the survey says only that it is not open
			}
			if what = fateOf(pr, p.base.Branch); what == "" { // the list is out of date
				p.listing.open[number] = pullOf(pr)
			}
		}
		if what != "" {
			drops = append(drops, netcache.Drop{PR: number, Fate: string(what)})
		}
	}
	return drops, nil
}
