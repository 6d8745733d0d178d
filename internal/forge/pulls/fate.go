package pulls

import (
	"github.com/bwaa-net/bwaa/internal/forge"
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

// fateOf is empty for a pull request that is the network's business.
func fateOf(pr forge.Pull, branch string) fate {
	switch {
	case pr.State == forge.Deleted:
		return wasDeleted
	case pr.State == forge.Merged:
		return wasMerged
	case pr.State == forge.Closed:
		return wasClosed
	case pr.Base != branch:
		return hasOtherBase
	case pr.Draft:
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
