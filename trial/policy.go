package trial

import (
	"cmp"
	"fmt"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

// An Offer is a commit that a bot could move to.
type Offer struct {
	Head   netcache.Head
	Merged bool // it is on the base branch; otherwise it is a trial HEAD

	Trial    string // empty if nobody tried it
	Verdict  netcache.TrialState
	Services map[string]netcache.Grade
	Stranger bool

	Unrelated bool // the bot's own commit is no ancestor of it
	Trusted   bool // the bot holds the clerk's authority
}

// Decide applies a bot's upgrade policy to an offer.
func Decide(policy config.Upgrade, host Status, o Offer) netcache.Decision {
	d := netcache.Decision{Head: o.Head, Trial: o.Trial, Merged: o.Merged}
	switch {
	case o.Trial != "" && !o.Verdict.Good():
		d.Reason = "its verdict is " + string(o.Verdict)
	case policy.When == config.WhenNever:
		d.Reason = "upgrade.when is never"
	case !o.Merged && policy.When != config.WhenTrial:
		d.Reason = "upgrade.when is merge, and it is not merged"
	case !o.Merged && o.Trusted:
		d.Reason = "the clerk and its deputies never run unmerged code"
	case !o.Merged && o.Stranger && !host.Strangers:
		d.Reason = "it is a stranger's code, and this host has no sandbox"
	case o.Unrelated:
		d.Reason = fmt.Sprintf("this bot's commit %s is not an ancestor of the tip", host.Home.Short())
	case host.Refused[o.Head] != "":
		d.Reason = host.Refused[o.Head]
	case host.Condition.Trouble != "":
		d.Reason = "for now, " + host.Condition.Trouble
	case o.Trial == "":
		d.Willing, d.Reason = true, "it is untried, so this bot will check it itself"
	default:
		short := policy.Shortfall(o.Services)
		d.Willing, d.Reason = short == "", cmp.Or(short, "its verdict is "+string(o.Verdict)+", which meets the policy")
	}
	return d
}
