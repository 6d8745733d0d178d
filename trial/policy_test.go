package trial

import (
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

type grades = map[string]netcache.Grade

const core = netcache.Core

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
		if d := Decide(c.policy, c.host, c.offer); d.Willing != (c.refusal == "") ||
			d.Reason == "" || !strings.Contains(d.Reason, c.refusal) {
			t.Errorf("%+v on %+v: %+v, want the refusal %q", c.policy, c.offer, d, c.refusal)
		}
	}
}
