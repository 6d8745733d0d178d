package vote

import (
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
)

func TestRead(t *testing.T) {
	for text, want := range map[string]Choice{
		":+1:": Yes, "nice 👍🏽": Yes, ":-1: no": No, "👎": No, ":+1: and 👎": None, "+1": None,
	} {
		if got := Read(text); got != want {
			t.Errorf("%q is %d, want %d", text, got, want)
		}
	}
}

func TestTally(t *testing.T) {
	const author = 1
	for name, c := range map[string]struct {
		ballots      []Ballot
		trial, merge Count
	}{
		"the author is for merging": {nil, Count{}, Count{Yes: 1}},
		"but has no say on a trial": {[]Ballot{{author, Yes, false}}, Count{}, Count{Yes: 1}},
		"and may object":            {[]Ballot{{author, No, false}}, Count{}, Count{No: 1}},
		"a voter's latest counts": {
			[]Ballot{{2, Yes, false}, {2, No, false}, {2, None, false}, {3, No, false}, {3, Yes, false}},
			Count{1, 1}, Count{2, 1},
		},
		"a push voids yes and keeps no": {[]Ballot{{2, Yes, true}, {3, No, true}}, Count{No: 1}, Count{1, 1}},
		"and revives no withdrawn one":  {[]Ballot{{2, No, true}, {2, Yes, true}}, Count{}, Count{Yes: 1}},
	} {
		if trial, merge := Tally(c.ballots, author); trial != c.trial || merge != c.merge {
			t.Errorf("%s: %v and %v", name, trial, merge)
		}
	}
}

func TestDecide(t *testing.T) {
	rule := config.MergeVote{Period: time.Hour, MinVotes: 7, Supermajority: 0.65}
	for count, want := range map[Count]Outcome{
		{4, 4}: Open, {5, 0}: Merge, {5, 2}: Merge, {5, 3}: Close, {1, 5}: Close, {13, 7}: Close, {14, 7}: Merge,
	} {
		if got := Decide(rule, count, time.Hour); got != want || Decide(rule, count, time.Hour-1) != Open {
			t.Errorf("%v is %s, want %s and only after the period", count, got, want)
		}
	}
	if q := Quorum(config.MergeVote{MinVotes: 100, Supermajority: 0.55}); q != 55 {
		t.Errorf("the quorum is %d", q)
	}
}
