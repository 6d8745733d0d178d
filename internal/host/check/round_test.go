package check

import (
	"testing"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

type grades = map[string]netcache.Grade

const (
	up   = netcache.Operational
	core = netcache.Core
	down = netcache.Down
)

func TestJudge(t *testing.T) {
	services := map[string]config.Service{"web": {}, "api": {}, "irc": {Optional: true}}
	for name, c := range map[string]struct {
		before, after grades
		want          netcache.TrialState
	}{
		"all operational": {nil, grades{"web": up, "api": up, "irc": up}, netcache.Passed},
		"a repair":        {grades{"web": down}, grades{"web": up, "api": up, "irc": up}, netcache.Passed},
		"only the core":   {nil, grades{"web": core, "api": up, "irc": up}, netcache.Degraded},
		"an optional one down": {
			grades{"irc": down}, grades{"web": up, "api": up, "irc": down}, netcache.Degraded,
		},
		"a required one down": {
			grades{"web": core}, grades{"web": down, "api": up, "irc": up}, netcache.Failed,
		},
		"down before and after": {
			grades{"web": down}, grades{"web": down, "api": core, "irc": up}, netcache.Inconclusive,
		},
		"and another that was broken": {
			grades{"web": down, "api": up}, grades{"web": down, "api": down, "irc": up}, netcache.Failed,
		},
	} {
		if got, reason := judge(services, c.before, c.after, nil); got != c.want ||
			(reason == "") != (got == netcache.Passed) {
			t.Errorf("%s: %s (%s), want %s", name, got, reason, c.want)
		}
	}
}

func TestWarmingUpIsForgivenAndFlappingIsNot(t *testing.T) {
	for _, c := range []struct {
		seen []netcache.Grade
		want netcache.Grade
	}{
		{[]netcache.Grade{down, core, up, up}, up},
		{[]netcache.Grade{up, core, up}, core},
		{[]netcache.Grade{core, down, up}, down},
		{[]netcache.Grade{up, up, core}, core},
	} {
		var rounds []Round
		for _, g := range c.seen {
			rounds = append(rounds, Round{readings: map[string]netcache.Reading{"web": {Grade: g}}})
		}
		if got := summarize(rounds).readings["web"].Grade; got != c.want {
			t.Errorf("%v is %s, want %s", c.seen, got, c.want)
		}
	}
}
