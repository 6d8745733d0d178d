package netcache

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func encode(t rapid.TB, v any) string {
	text, err := json.Marshal(v)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// step draws a line for a stage.
func step(t *rapid.T) string {
	pick := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(t, "") }
	bot, head, pr := pick("1", "2", "3", "4", "5", "6"), pick("a", "a", "b", "c"), pick("7", "8", "9")
	return pick(
		"join "+bot+" "+head, "join "+bot+" "+head, "join "+bot+" "+head+" "+pick("2", "no-trials", "sick", "new-key"),
		"gone "+bot, "gone "+bot+" says "+pick("2", "3"), "reinit "+bot, pick("reinit ", "reinit ",
			"evict ")+bot, "clerk "+pick("1", "1", "2")+" "+head,
		"open "+pr+" "+pr+pick("1", "2")+pick("", "", " unapproved"),
		"close "+pr, "tip "+head, "retry "+pr, "cancel "+pr,
		"dispatch "+head, "dispatch "+head, "merged "+bot+" "+pr+head,
		"report "+bot+" "+pick("passed", "passed", "degraded", "failed", "inconclusive")+" "+pr+head+" "+pick("", head),
		"finds "+bot+" "+pick(head, pr+head)+" "+pick("latency", "errors:/a", "errors:/a log", "crash", "unrun"),
		"accept-findings "+pr+" "+pr+pick("1", "2"), "merge "+pr+" "+head, "is "+bot+" shadow"+pick("", " no-sandbox"),
		"begin "+bot, "is "+bot+pick("", " unsteady", " unwatched"), pick("rollback", "begin "+bot),
		"breaks "+bot+" "+pick(head, pr+head)+" "+pick("failed", "inconclusive"),
		"accept 1 2 3 4 5 6", "decline "+bot, "adopt "+bot+" "+pr+head, "wait "+pick("10s", "11m"), pick("pause",
			"resume", "resume"),
	)
}

// TestInvariantsHoldAtEveryVersion throws joins, leaves, restarts and trials at the state
// machine. A failure prints its seed, for -rapid.seed.
func TestInvariantsHoldAtEveryVersion(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := newStage()
		last := map[Addr]*Bot{}
		s.check = func(state *State) {
			if err := state.Check(); err != nil {
				t.Fatal(err)
			}
			for addr, b := range state.Bots {
				old := last[addr]
				if old != nil && old.Head == b.Head && b.Role == Tester && (old.Role != Tester || old.Rank != b.Rank) {
					t.Fatalf("%s went from %s to %s in place", addr, old.Title(), b.Title())
				}
				if class := state.Class(b.Head); !slices.Contains(class.Bots(), b) ||
					!slices.IsSortedFunc(class.Testers, byRank) {
					t.Fatalf("%s is not in its class", addr)
				}
			}
			last = maps.Clone(state.Bots)
		}
		s.do("clerk 1 a")
		s.do("tip a")
		for _, line := range rapid.SliceOfN(rapid.Custom(step), 40, 120).Draw(t, "steps") {
			s.do(line)
			// A state that is rebuilt from its rows, as after a restart, decides the same; and
			// deciding changes nothing.
			before := encode(t, s.Snapshot)
			var stored Snapshot
			if err := json.Unmarshal([]byte(before), &stored); err != nil {
				t.Fatal(err)
			}
			probe := Changes{CheckIn{Bot: botOn("9", "a")}, Plan{}}
			mine, _ := s.Decide(s.at, probe)
			theirs, _ := NewState(stored).Decide(s.at, probe)
			if encode(t, mine) != encode(t, theirs) || encode(t, s.Snapshot) != before {
				t.Fatalf("after %q the state machine is not deterministic", line)
			}
			s.survey()
			checkFindingsHold(t, s.State)
			if again, _ := s.Decide(s.at, Plan{}); len(again) > 0 {
				t.Fatalf("after %q planning does not come to rest: %s", line, again[0].Note)
			}
		}
	})
}

func checkFindingsHold(t *rapid.T, s *State) {
	for addr, job := range s.Jobs {
		switch trial := s.Trials[job.Trial]; {
		case job.Kind == JobAdopt && trial != nil && trial.Held():
			t.Fatalf("%s adopts code with findings", addr)
		case job.Kind == JobTrial && job.Given.After(s.Network.Since) && addr == s.Network.Clerk && !job.Shadow:
			t.Fatal("the clerk has a trial that would go live")
		}
	}
	if approving := s.Trials[s.Network.Rollout.Trial]; approving != nil && approving.Held() {
		t.Fatalf("the rollout rests on findings: %s", approving.Summary())
	}
}

func TestOldEvidenceIsDropped(t *testing.T) {
	s := newStage()
	for _, line := range []string{"clerk 1 a", "join 2 a", "tip a", "open 1 11", "dispatch a", "finds 2 1a cpu"} {
		s.do(line)
	}
	for pr := 2; pr < keptEvidence+10; pr++ {
		for _, line := range []string{fmt.Sprint("open ", pr, " 21"), "dispatch a", "finds 2 2a cpu"} {
			s.do(line)
		}
		s.do(fmt.Sprint("close ", pr))
	}
	list := s.TrialList()
	for i, trial := range list {
		if want := i == 0 || i >= len(list)-keptEvidence; (trial.Evidence != nil) != want || len(trial.Findings) != 1 {
			t.Errorf("trial %d of %d has the evidence %v and the findings %v", i,
				len(list), trial.Evidence, trial.Findings)
		}
	}
}

func TestHistoryIsBounded(t *testing.T) {
	s := newStage()
	for _, line := range []string{"clerk 1 a", "join 2 a", "tip a", "open 1 11", "dispatch a", "report 2 failed"} {
		s.do(line)
	}
	for pr := 2; pr < keptTrials+50; pr++ {
		for _, line := range []string{
			"open %d 21", "dispatch a %.0d", "merged 2 2a %x", "report 2 failed %.0d", "close %d",
		} {
			s.do(fmt.Sprintf(line, pr))
		}
	}
	for i := range maxFormer + 50 {
		s.commit(Changes{
			CheckIn{Bot: botOn(fmt.Sprint(100+i), "a")}, SetRecord{addrOf(fmt.Sprint(100 + i)), "r", []byte("1")},
			Gone{addrOf(fmt.Sprint(100 + i)), addrOf("1")},
		})
	}
	got := []int{len(s.Trials), len(s.PRaction), len(s.History), len(s.Former), len(s.Records)}
	if want := []int{keptTrials + 1, keptTrials, historySize, maxFormer, maxFormer}; !slices.Equal(got, want) {
		t.Errorf("trials, transitions, deltas, former bots and records number %v, want %v", got, want)
	}
	if standing := s.Standing(PullRef{1, headOf("11")}); standing == nil || standing.State != Failed {
		t.Errorf("an open pull request lost its verdict: %+v", standing)
	}
}
