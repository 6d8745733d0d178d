package trial

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/health"
	"github.com/bwaa-net/bwaa/internal/redact"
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
		"all operational":             {nil, grades{"web": up, "api": up, "irc": up}, netcache.Passed},
		"a repair":                    {grades{"web": down}, grades{"web": up, "api": up, "irc": up}, netcache.Passed},
		"only the core":               {nil, grades{"web": core, "api": up, "irc": up}, netcache.Degraded},
		"an optional one down":        {grades{"irc": down}, grades{"web": up, "api": up, "irc": down}, netcache.Degraded},
		"a required one down":         {grades{"web": core}, grades{"web": down, "api": up, "irc": up}, netcache.Failed},
		"down before and after":       {grades{"web": down}, grades{"web": down, "api": core, "irc": up}, netcache.Inconclusive},
		"and another that was broken": {grades{"web": down, "api": up}, grades{"web": down, "api": down, "irc": up}, netcache.Failed},
	} {
		if got, reason := judge(services, c.before, c.after, nil); got != c.want || (reason == "") != (got == netcache.Passed) {
			t.Errorf("%s: %s (%s), want %s", name, got, reason, c.want)
		}
	}
}

func TestWarmingUpIsForgivenAndFlappingIsNot(t *testing.T) {
	for _, c := range []struct {
		seen []netcache.Grade
		want netcache.Grade
	}{{[]netcache.Grade{down, core, up, up}, up}, {[]netcache.Grade{up, core, up}, core}, {[]netcache.Grade{core, down, up}, down}, {[]netcache.Grade{up, up, core}, core}} {
		var rounds []round
		for _, g := range c.seen {
			rounds = append(rounds, round{readings: map[string]netcache.Reading{"web": {Grade: g}}})
		}
		if got := summarize(rounds).readings["web"].Grade; got != c.want {
			t.Errorf("%v is %s, want %s", c.seen, got, c.want)
		}
	}
}

func TestUpgradePolicy(t *testing.T) {
	merged := Offer{Head: "new", Merged: true, Trial: "t", Verdict: netcache.Degraded, Services: grades{"web": core}}
	with := func(change func(*Offer)) Offer {
		o := merged
		change(&o)
		return o
	}
	unmerged := with(func(o *Offer) { o.Merged = false })
	merge, eager := config.Upgrade{When: config.WhenMerge}, config.Upgrade{When: config.WhenTrial}
	for _, c := range []struct {
		policy  config.Upgrade
		host    Status
		offer   Offer
		refusal string
	}{
		{merge, Status{}, merged, ""},
		{eager, Status{}, unmerged, ""},
		{config.Upgrade{Core: []string{"web"}}, Status{}, merged, ""},
		{config.Upgrade{Operational: []string{"web"}}, Status{}, Offer{Merged: true}, ""},
		{config.Upgrade{Operational: []string{"web"}}, Status{}, merged, "web, which is graded core"},
		{config.Upgrade{Core: []string{"irc"}}, Status{}, merged, "did not grade"},
		{config.Upgrade{When: config.WhenNever}, Status{}, merged, "never"},
		{merge, Status{}, unmerged, "not merged"},
		{eager, Status{}, with(func(o *Offer) { o.Verdict = netcache.Failed }), "failed"},
		{eager, Status{}, with(func(o *Offer) { o.Merged, o.Trusted = false, true }), "never run unmerged"},
		{eager, Status{}, with(func(o *Offer) { o.Merged, o.Stranger = false, true }), "no sandbox"},
		{merge, Status{}, with(func(o *Offer) { o.Unrelated = true }), "not an ancestor"},
		{merge, Status{Refused: map[netcache.Head]string{"new": "it failed here"}}, merged, "failed here"},
	} {
		if d := Decide(c.policy, c.host, c.offer); d.Willing != (c.refusal == "") || d.Reason == "" || !strings.Contains(d.Reason, c.refusal) {
			t.Errorf("%+v on %+v: %+v, want the refusal %q", c.policy, c.offer, d, c.refusal)
		}
	}
}

func TestAKernelWithoutLandlock(t *testing.T) {
	board := health.NewBoard(slog.New(slog.DiscardHandler), redact.New())
	cfg, missing := config.Default(), errors.New("no Landlock")
	if on, err := judgeSandbox(cfg, board, missing, missing); on || err != nil || len(board.List()) != 1 {
		t.Errorf("auto gives %t, %v and the warnings %v", on, err, board.List())
	}
	cfg.Bot.Sandbox = config.SandboxRequire
	if _, err := judgeSandbox(cfg, board, missing, missing); err == nil || !strings.Contains(err.Error(), "bot.sandbox") {
		t.Errorf("require gives %v", err)
	}
}
