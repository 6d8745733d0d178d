package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func printed(t *testing.T, trials ...netcache.Trial) string {
	t.Helper()
	var s status
	for _, trial := range trials {
		s.Netcache.Trials = append(s.Netcache.Trials, trial.Public())
	}
	var out strings.Builder
	testenv.OK(t, s.print(&out))
	return out.String()
}

func TestStatusCountsCodeThatWasOnlyBuiltAsAVerdict(t *testing.T) {
	trials := []netcache.Trial{{PR: 1, Result: netcache.Result{State: netcache.Queued}}}
	for pr := range 2 * shownVerdicts {
		unrun := netcache.Result{State: netcache.Inconclusive, Unrun: true}
		trials = append(trials, netcache.Trial{PR: 2 + pr, Result: unrun})
	}
	out := printed(t, trials...)
	if strings.Count(out, "skipped") != shownVerdicts || !strings.Contains(out, "queued") {
		t.Error(out)
	}
}

func TestStatusSaysEachFindingOnce(t *testing.T) {
	findings := []netcache.Finding{
		{Kind: netcache.FindingLatency, Route: "GET /a", Summary: "it is slow"},
		{Kind: netcache.FindingLog, Summary: "it complains"},
	}
	for reason, rest := range map[string]string{
		"GET /a: it is slow; it complains":                  "",
		"GET /a: it is slow; it comp…":                      "",
		"GET /a: it is slow; it complains; web is degraded": "web is degraded",
		"the bot exited later":                              "the bot exited later",
	} {
		result := netcache.Result{State: netcache.Degraded, Reason: reason, Findings: findings}
		out := printed(t, netcache.Trial{PR: 7, Result: result, AcceptedBy: "writer"})
		if got := reasonBesideFindings(result); got != rest || !strings.Contains(out, rest) {
			t.Errorf("%q leaves %q", reason, got)
		}
		for _, want := range []string{"GET /a: it is slow", "it comp", "(latency)", "accepted by writer"} {
			if strings.Count(out, want) != 1 {
				t.Errorf("%q should be there once:\n%s", want, out)
			}
		}
	}
}

func TestStatusPointsToTheManualForAnOlderNodesWarning(t *testing.T) {
	var s status
	const page = `{"warnings": [{"code": "damaged-outbox.db", "text": "it is damaged"}]}`
	testenv.OK(t, json.Unmarshal([]byte(page), &s.Netinit))
	var out strings.Builder
	testenv.OK(t, s.print(&out))
	_, after, _ := strings.Cut(out.String(), "Warning: it is damaged\n  See ")
	if !strings.HasSuffix(after, "/docs/symptoms.md#damaged\n") {
		t.Error(out.String())
	}
}
