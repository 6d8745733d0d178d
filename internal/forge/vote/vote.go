// Package vote counts the votes on a pull request. It does no I/O.
package vote

import (
	"math"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
)

// A Choice is what one comment says.
type Choice int

// The choices.
const (
	None Choice = iota
	Yes
	No
)

// Read returns the vote in a comment's own words. A comment with both counts as none.
func Read(text string) Choice {
	has := func(marks ...string) bool {
		for _, mark := range marks {
			if strings.Contains(text, mark) {
				return true
			}
		}
		return false
	}
	switch yes, no := has(":+1:", ":thumbsup:", "👍"), has(":-1:", ":thumbsdown:", "👎"); {
	case yes && !no:
		return Yes
	case no && !yes:
		return No
	}
	return None
}

// A Ballot is one comment by an eligible voter, or by the author.
type Ballot struct {
	Voter  int64 // the account's number, since logins get reused
	Choice Choice
	// Stale is set if the voter may not have seen the present commit, or the comment was
	// edited. That voids a yes, and leaves an objection.
	Stale bool
}

// A Count is how a vote stands.
type Count struct {
	Yes int `json:"yes"`
	No  int `json:"no"`
}

// Tally counts each voter's latest ballot, from ballots given oldest first. The author
// counts in favour of merging unless they object, and has no say on a trial.
func Tally(ballots []Ballot, author int64) (trial, merge Count) {
	latest := map[int64]Choice{}
	for _, b := range ballots {
		switch {
		case b.Choice == Yes && b.Stale:
			delete(latest, b.Voter) // it still withdraws an earlier objection
		case b.Choice != None:
			latest[b.Voter] = b.Choice
		}
	}
	for voter, choice := range latest {
		switch {
		case voter == author:
		case choice == Yes:
			trial.Yes++
		default:
			trial.No++
		}
	}
	if merge = trial; latest[author] == No {
		merge.No++
	} else {
		merge.Yes++
	}
	return trial, merge
}

// Admits reports whether the trial vote lets the commit run.
func Admits(rule config.TrialVote, c Count) bool { return c.Yes >= rule.MinVotes && c.Yes > c.No }

// An Outcome is what the merge vote has decided.
type Outcome string

// The outcomes.
const (
	Open  Outcome = "open"
	Merge Outcome = "merge"
	Close Outcome = "close"
)

// Quorum returns the votes that one side needs before the merge vote can end.
func Quorum(rule config.MergeVote) int {
	return int(math.Ceil(float64(rule.MinVotes)*rule.Supermajority - 1e-9)) // 20 × 0.65 is 13, not a hair more
}

// Decide returns the outcome for a commit that has been open to the vote for the given time.
func Decide(rule config.MergeVote, c Count, open time.Duration) Outcome {
	switch {
	case open < rule.Period || max(c.Yes, c.No) < Quorum(rule):
		return Open
	case float64(c.Yes)/float64(c.Yes+c.No) > rule.Supermajority+1e-9:
		return Merge
	}
	return Close
}
