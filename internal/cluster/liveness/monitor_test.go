package liveness

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/internal/test/testcluster"
)

func TestALeaderThatRunsLateIsMorePatient(t *testing.T) {
	const patience, ms = 3 * time.Second, time.Millisecond
	var strain time.Duration
	for _, step := range []struct {
		why          string
		looks        int
		passed, want time.Duration
	}{
		{"a little jitter is no strain", 100, 185 * ms, 0},
		{"one late look is some", 1, 300 * ms, 1950 * ms},
		{"it has a limit", 100, 400 * ms, 15 * time.Second},
		{"and it wears off", 100, 150 * ms, 0},
	} {
		for range step.looks {
			strain = nextStrain(strain, step.passed, patience)
		}
		if strain != step.want {
			t.Errorf("%s: the strain is %v, want %v", step.why, strain, step.want)
		}
	}
}

func TestWhoIsUnlisted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net := testcluster.New(t)
		heard, silent, dead := net.Join(testcluster.Head), net.Join(testcluster.Head), net.Join(testcluster.Head)
		m := New(net.Clerk.Member, net.Clerk.Router)
		testcluster.Start(t, m.Run)
		listed := func(n *testcluster.Node) bool { return net.Clerk.State().Bots[n.Addr] != nil }

		dead.Kill()
		m.Suspect(dead.Addr)
		m.Suspect(silent.Addr)
		if synctest.Wait(); listed(dead) || !listed(silent) {
			t.Error("of two whose connections closed, only the dead one goes at once")
		}
		for range 9 {
			m.Hear(heard.Addr)
			time.Sleep(testcluster.FailAfter / 3)
		}
		if listed(silent) || !listed(heard) {
			t.Error("only the silent one goes in time")
		}
	})
}
