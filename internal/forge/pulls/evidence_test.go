package pulls

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/markdown"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// trialSaying returns a failed trial that has the given text wherever the candidate has a say.
func trialSaying(text string) *netcache.Trial {
	route := netcache.RouteEvidence{Route: "GET /" + text}
	route.Baseline = netcache.Answers{Requests: 460, Median: netcache.Duration(1500 * time.Microsecond)}
	route.Candidate = netcache.Answers{Requests: 460, Failed: 94, Median: netcache.Duration(21 * time.Millisecond)}
	return &netcache.Trial{ID: "9-1", PR: 7, PRHead: netcache.Head(strings.Repeat("a", 40)), Result: netcache.Result{
		State: netcache.Failed, Reason: text,
		Findings: []netcache.Finding{{Kind: netcache.FindingErrors, Route: route.Route, Summary: text}},
		Checked:  &netcache.Checked{Summary: text, Advice: text},
		Evidence: &netcache.Evidence{Routes: []netcache.RouteEvidence{route}, Notes: []string{text}},
	}}
}

func TestTheCommentLeadsWithTheFindings(t *testing.T) {
	text := comment(trialSaying("x"), nil, nil, true)
	rest := text
	for _, want := range []string{
		": failed", "GET /x: x", "| GET /x | 460 | 0 → 94 | 1.5 ms → 21 ms |", "Notes", "rests on", "/bwaa accept a",
	} {
		var found bool
		if _, rest, found = strings.Cut(rest, want); !found {
			t.Fatalf("%q is not in its place:\n%s", want, text)
		}
	}
	if closed := comment(trialSaying("x"), nil, nil, false); strings.Contains(closed, "/bwaa accept") {
		t.Errorf("a closed pull request offers a command that nobody reads:\n%s", closed)
	}
}

func TestAnOpenPullRequestIsToldTheNextStep(t *testing.T) {
	for state, step := range map[netcache.TrialState]string{
		netcache.Conflict: "up to date", netcache.Inconclusive: "`/bwaa retry`",
	} {
		trial := &netcache.Trial{PR: 7, Result: netcache.Result{State: state}}
		open, closed := comment(trial, nil, nil, true), comment(trial, nil, nil, false)
		if !strings.Contains(open, step) || strings.Contains(closed, step) || commandIn(markdown.Prose(open)) != nil {
			t.Errorf("while open:\n%s\nonce closed:\n%s", open, closed)
		}
	}
}

func TestEvidenceStaysText(t *testing.T) {
	text := comment(trialSaying("@all <img src=x> [a](b) |\n\n/bwaa retry\n```"), nil, nil, true)
	live := func(s string) bool { return strings.Contains(text, s) }
	if slices.ContainsFunc([]string{"@all", " <img", " [a]", "/bwaa retry"}, live) ||
		commandIn(markdown.Prose(text)) != nil {
		t.Errorf("the candidate's text is live:\n%s", text)
	}
}

func TestALinkedStatusIsWrittenOnce(t *testing.T) {
	v, trial := &view{publicURL: "https://bots.example"}, trialSaying("x")
	first := v.linkedStatus(trial, forge.Status{})
	if again := v.linkedStatus(trial, first); first.URL != "https://bots.example/trials/9-1" || again != first {
		t.Errorf("the status is %+v, and then %+v", first, again)
	}
}
