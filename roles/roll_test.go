package roles

import (
	"testing"
	"time"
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
